"""Settle what the settings leave open, now that the input is known."""

import numpy as np

from rpca_cli.errors import UsageError
from rpca_cli.inputs import Source
from rpca_cli.outputs.frames import STACK_PARTS, Plan
from rpca_cli.outputs.levels import Levels
from rpca_cli.outputs.stacks import Layout
from rpca_cli.pipeline.windows import default_window
from rpca_cli.settings.schema import OutputSettings
from rpca_cli.solvers.table import Method

_DISPLAY_SAMPLE = 12


def layout_of(source: Source) -> Layout:
    if source.kind in ("matrix", "image"):
        return Layout(source.kind, source.shape, source.count)
    return Layout("frames", source.shape, source.count, source.frames_last, source.fps)


def plan_window(window: int | None, method: Method, layout: Layout) -> int:
    """The frames solved together; 0 is all of them."""
    if layout.kind == "image":
        return 0
    if window is None:
        window = default_window(layout.count) if method.windowed and layout.kind == "frames" else 0
    return window if window < layout.count else 0


def plan_outputs(source: Source, settings: OutputSettings, method: Method) -> Plan:
    layout = layout_of(source)
    as_png = layout.kind != "matrix" and layout.shape[2:] in ((), (3,), (4,))
    format = settings.format or ("png" if as_png else "npy")
    parts = settings.write if settings.write is not None else (*STACK_PARTS, "model", "report")
    if layout.kind != "frames" and (format == "mp4" or "preview" in parts):
        raise UsageError(f"{source.path} is not a sequence of frames, so it makes no video")
    if format == "png" and not as_png and layout.kind != "matrix":
        raise UsageError(f"a PNG cannot hold {layout.shape[2]} channels; use --format tiff or npy")
    levels, display = _levels(source, exact=format == "png")
    return Plan(layout, format, parts, levels, display, outliers=method.group == "images")


def _levels(source: Source, exact: bool) -> tuple[Levels, Levels]:
    """For PNG files, and for viewing. Only unusual types take a pass over all the frames."""
    dtype = source.stored_dtype
    if dtype == np.uint8:
        return Levels(), Levels()
    if source.kind == "video":
        return Levels(bits=16), Levels.spanning(0, 65535, 8)
    every = max(1, source.count // _DISPLAY_SAMPLE)
    positions = None if exact and dtype != np.uint16 else range(0, source.count, every)
    low, high, sample = np.inf, -np.inf, []
    for position, frame in enumerate(source.read(positions)):
        values = frame.pixels[~np.isnan(frame.pixels)]
        if values.size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
        if positions or position % every == 0:
            sample.append(values[:: 1 + values.size // 10_000].copy())
    if low > high:
        return Levels(), Levels()
    seen = np.concatenate(sample) if sum(map(len, sample)) else np.array([low, high])
    dark, bright = np.quantile(seen, [0.002, 0.998]).tolist()
    display = Levels.spanning(dark, bright, 8) if dark < bright else Levels.spanning(low, high, 8)
    return Levels.keeping(dtype, low, high), display
