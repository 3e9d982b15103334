"""`report.html`: the result at a glance, in one file that works offline."""

import base64
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from rpca_cli.outputs.frames import FrameWriter
from rpca_cli.outputs.pictures import fitted, jpeg
from rpca_cli.outputs.report import charts
from rpca_cli.outputs.summary import as_yaml
from rpca_cli.solvers.contract import Report

_TEMPLATE = Path(__file__).with_name("report.html.j2")
_MOST_WINDOWS = 20
_MOST_COMPONENTS = 12


def write_report(
    folder: Path,
    summary: dict[str, Any],
    config: dict[str, Any],
    frames: FrameWriter,
    reports: list[Report],
    pictures: dict[str, list[np.ndarray]],
) -> None:
    """`pictures` has the 8-bit "background" and "basis" where they apply."""
    foreground = 100 * np.asarray(frames.foreground)
    plots = [charts.line_chart("Foreground, % of the frame", "frame", [foreground], 0)]
    if outliers := frames.gallery.outliers():
        plots.append(charts.line_chart("Outlier score", "frame", [frames.scores], 0))
    if histories := [report.history for report in reports if report.history]:
        name = next(iter(histories[0][0]))
        shown = histories[:: len(histories) // _MOST_WINDOWS + 1]
        series = [[row.get(name, np.nan) for row in history] for history in shown]
        plots.append(charts.line_chart(f"Convergence: {name}", "iteration", series, 1, log=True))

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters["url"] = _data_url
    curve = folder / "lcurve.png"
    page = environment.from_string(_TEMPLATE.read_text(encoding="utf-8")).render(
        run=summary,
        name=Path(summary["input"]).name,
        slides=frames.gallery.views(),
        outliers=outliers,
        doubts=frames.gallery.doubts() if summary["warnings"] else [],
        charts=[plot for plot in plots if plot],
        width=charts.WIDTH,
        height=charts.HEIGHT,
        background=[jpeg(fitted(one, 640)) for one in pictures["background"]],
        basis=[jpeg(fitted(one, 200)) for one in pictures["basis"][:_MOST_COMPONENTS]],
        lcurve=curve.read_bytes() if curve.exists() else None,
        config=as_yaml(config),
    )
    (folder / "report.html").write_text(page, encoding="utf-8", errors="backslashreplace")


def _data_url(picture: bytes) -> str:
    kind = "png" if picture.startswith(b"\x89PNG") else "jpeg"
    return f"data:image/{kind};base64,{base64.b64encode(picture).decode()}"
