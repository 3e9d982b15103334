"""The table of methods. A module is imported only when its method is used."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from rpca_cli.solvers.contract import Solver

Group = Literal["video", "entries", "images", "reference"]

GROUPS: dict[Group, str] = {
    "video": "Video: an empty scene and what moved",
    "entries": "Frames or matrices with corrupted pixels",
    "images": "Collections in which whole images are outliers",
    "reference": "Slow reference algorithms for the problem that ialm solves",
}


@dataclass(frozen=True)
class Method:
    name: str
    group: Group
    summary: str

    @property
    def solver(self) -> "Solver":
        return import_module(f"rpca_cli.solvers.{self.name.replace('-', '_')}").SOLVER

    @property
    def windowed(self) -> bool:
        """Whether a long input is cut into windows by default. A collection has no order."""
        return self.group != "images"


METHODS = {
    method.name: method
    for method in [
        Method("scene", "video", "The default. Best masks; needs a fixed camera"),
        Method("track", "video", "Frame by frame; follows change, resumes across files"),
        Method("ialm", "entries", "Principal component pursuit: convex, no rank needed"),
        Method("gauss-newton", "entries", "Noise, missing entries, single images; fastest"),
        Method("grassmann", "entries", "Known rank; higher ranks and more outliers than ialm"),
        Method("stable-pcp", "entries", "Convex like ialm, and leaves dense noise out"),
        Method("rreaper", "images", "Finds the dimension too; see `rpca lcurve`"),
        Method("reaper", "images", "Known dimension"),
        Method("outlier-pursuit", "images", "Convex; the other images are exactly low rank"),
        Method("pca", "images", "The baseline: not robust"),
        Method("ealm", "reference", "Exact augmented Lagrangian"),
        Method("apg", "reference", "Accelerated proximal gradient"),
        Method("dual", "reference", "Gradient ascent on the dual"),
        Method("thresholding", "reference", "Iterative thresholding; thousands of iterations"),
        Method("sdp", "reference", "Through cvxpy; tiny matrices only"),
    ]
}
