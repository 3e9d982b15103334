"""The files of a result that can be written only when every frame is done."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rpca_cli.outputs.frames import FrameWriter, Plan
from rpca_cli.outputs.lcurve import write_lcurve
from rpca_cli.outputs.model import StoredModel, save_model
from rpca_cli.outputs.pictures import component_picture, viewable
from rpca_cli.outputs.png import write_png
from rpca_cli.outputs.summary import write_config, write_convergence
from rpca_cli.solvers.contract import Outcome

_BASIS_FILES, _BASIS_VIEWS = 50, 8


@dataclass(frozen=True)
class Finished:
    plan: Plan
    frames: FrameWriter
    outcome: Outcome
    stored: StoredModel
    config: dict[str, Any]


def write_rest(folder: Path, done: Finished, summary: dict[str, Any]) -> None:
    plan, outcome = done.plan, done.outcome
    write_config(folder, done.config, summary["command"])
    write_convergence(folder, outcome.reports)
    if curve := outcome.reports[-1].curve:
        write_lcurve(folder, curve)
    if "model" in plan.parts:
        save_model(folder, done.stored)
    views: dict[str, list[np.ndarray]] = {"background": [], "basis": []}
    if plan.layout.kind == "frames":
        views = {
            "background": [_write_background(folder, done)],
            "basis": _write_basis(folder, done),
        }
    if "report" in plan.parts:
        from rpca_cli.outputs.report.page import write_report

        write_report(folder, summary, done.config, done.frames, outcome.reports, views)


def _write_background(folder: Path, done: Finished) -> np.ndarray:
    """Returns its 8-bit view."""
    levels, given = done.plan.levels, done.outcome.background
    picture = done.frames.gallery.background() if given is None else levels.picture(given)
    picture = viewable(picture.reshape(done.plan.layout.shape))
    write_png(folder / "background.png", picture)
    return done.plan.display.picture(picture / np.float32(levels.gain) + levels.offset)


def _write_basis(folder: Path, done: Finished) -> list[np.ndarray]:
    """For a collection of images the basis is worth keeping as pictures: the eigenfaces."""
    plan = done.plan
    as_files = plan.outliers and "model" in plan.parts
    most = _BASIS_FILES if as_files else _BASIS_VIEWS * ("report" in plan.parts)
    pictures = [
        component_picture(row, plan.layout.shape) for row in done.outcome.model.basis[:most]
    ]
    if as_files:
        (folder / "basis").mkdir()
        for index, picture in enumerate(pictures):
            write_png(folder / "basis" / f"{index:03d}.png", picture)
    return pictures
