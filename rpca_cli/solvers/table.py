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
    module: str  # under `solvers`; it exports `SOLVER`
    group: Group
    summary: str

    @property
    def solver(self) -> "Solver":
        return import_module(f"rpca_cli.solvers.{self.module}").SOLVER

    @property
    def windowed(self) -> bool:
        """Whether a long input is cut into windows by default. A collection has no order."""
        return self.group != "images"


METHODS = {
    method.name: method
    for method in [
        Method("scene", "scene", "video", "The default. Best masks; needs a fixed camera"),
        Method(
            "track",
            "grassmann.tracking.track",
            "video",
            "Frame by frame; follows change, resumes across files",
        ),
        Method(
            "ialm", "pcp.ialm", "entries", "Principal component pursuit: convex, no rank needed"
        ),
        Method(
            "gauss-newton",
            "gauss_newton",
            "entries",
            "Noise, missing entries, single images; fastest",
        ),
        Method(
            "grassmann",
            "grassmann.batch",
            "entries",
            "Known rank; higher ranks and more outliers than ialm",
        ),
        Method(
            "stable-pcp",
            "pcp.stable_pcp",
            "entries",
            "Convex like ialm, and leaves dense noise out",
        ),
        Method(
            "rreaper", "subspace.rreaper", "images", "Finds the dimension too; see `rpca lcurve`"
        ),
        Method("reaper", "subspace.reaper", "images", "Known dimension"),
        Method(
            "outlier-pursuit",
            "pcp.outlier_pursuit",
            "images",
            "Convex; the other images are exactly low rank",
        ),
        Method("pca", "subspace.pca", "images", "The baseline: not robust"),
        Method(
            "nonconvex",
            "subspace.nonconvex",
            "images",
            "To compare with: FMS, GGD, R1-PCA, Weiszfeld, PCA-L1",
        ),
        Method("ealm", "pcp.ealm", "reference", "Exact augmented Lagrangian"),
        Method("apg", "pcp.apg", "reference", "Accelerated proximal gradient"),
        Method("dual", "pcp.dual", "reference", "Gradient ascent on the dual"),
        Method(
            "thresholding",
            "pcp.thresholding",
            "reference",
            "Iterative thresholding; thousands of iterations",
        ),
        Method("sdp", "pcp.sdp", "reference", "Through cvxpy; tiny matrices only"),
    ]
}
