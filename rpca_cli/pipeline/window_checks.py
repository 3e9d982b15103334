"""This module checks a window before it is solved, and handles data that is wholly missing."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rpca_cli.errors import InputError
from rpca_cli.linalg.residuals import nearest_observed
from rpca_cli.linalg.workspace import Workspace, tile_slices
from rpca_cli.settings.text import counted
from rpca_cli.solvers.contract import Fit


class Gaps(NamedTuple):
    """Gaps mark the pixels, (m,), and the frames, (n,), that are never observed."""

    pixels: np.ndarray
    frames: np.ndarray

    def warn(
        self,
        shape: tuple[int, ...],
        warn: Callable[[str], None],
        filled: str = "copied from the nearest observed",
    ) -> None:
        nouns = ("pixel value", "frame") if len(shape) > 1 else ("feature", "sample")
        outcome = filled if len(shape) > 1 else "not filled in"
        for lost, noun in zip(self, nouns, strict=True):
            if count := int(lost.sum()):
                what = f"1 {noun} is" if count == 1 else f"{count} {noun}s are"
                warn(f"{what} wholly missing, so the low-rank part there is {outcome}")

    def fill(self, fit: Fit, shape: tuple[int, ...]) -> None:
        """Copy the fit at each gap from the nearest observed pixel or frame.

        A matrix has no neighbours to copy, and its unobserved features are left at 0.
        """
        if len(shape) == 1:
            if self.pixels.any():
                fit.components[:, self.pixels] = 0
                if fit.center is not None:
                    fit.center[self.pixels] = 0
            return
        if self.frames.any():
            fit.coordinates[self.frames] = fit.coordinates[nearest_observed(self.frames)]
        if self.pixels.any():
            source = nearest_observed(self.pixels.reshape(shape))
            fit.components[:, self.pixels] = fit.components[:, source]
            if fit.center is not None:
                fit.center[self.pixels] = fit.center[source]


class GapTracker:
    """This class finds the gaps for a streaming method, from the blocks as they pass."""

    def __init__(self) -> None:
        self._pixels: np.ndarray | None = None  # (m,): whether each pixel is still unobserved
        self._frames = 0

    def see(self, data: np.ndarray) -> None:
        if data.dtype.kind == "f":
            lost = np.isnan(data).reshape(len(data), -1)
            self._frames += int(lost.all(axis=1).sum())
            self._pixels = lost.all(axis=0) & (True if self._pixels is None else self._pixels)

    def extend(self, later: "GapTracker") -> None:
        if later._pixels is not None:
            self._frames += later._frames
            self._pixels = later._pixels & (True if self._pixels is None else self._pixels)

    def warn(self, shape: tuple[int, ...], warn: Callable[[str], None]) -> None:
        if self._pixels is not None:
            Gaps(self._pixels, np.ones(self._frames, bool)).warn(shape, warn, "a guess")


def too_few_frames(count: int) -> InputError:
    return InputError(
        f"found {counted(count, 'frame')}, but it takes at least 2 to tell what they "
        "share from what they do not; to decompose one picture, give its file as the input"
    )


def check_window(data: np.ndarray, space: Workspace, warn: Callable[[str], None]) -> Gaps:
    """Return the gaps of the (n, m) data, or raise an error if no method could solve it."""
    if len(data) < 2:
        raise too_few_frames(len(data))
    if data.dtype.kind != "f":
        return Gaps(np.zeros(data.shape[1], bool), np.zeros(len(data), bool))

    def survey(tile: slice) -> tuple:
        sizes = np.abs(data[:, tile])
        seen, peak = ~np.isnan(sizes), float(np.fmax.reduce(sizes, axis=None, initial=0))
        return [peak], [sizes.ravel()[::997].copy()], [~seen.any(axis=0)], seen.any(axis=1)

    peaks, samples, lost_pixels, seen_frames = space.sweep(survey, tile_slices(*data.shape))
    peak, sample = max(peaks), np.concatenate(samples)
    if peak == np.inf:
        raise InputError("the data holds infinite values; replace them with NaN to fill them in")
    if not seen_frames.any():
        raise InputError("every value is missing, so there is nothing to decompose")
    if peak and not 1e-100 < peak < 1e100:
        raise InputError(f"values of up to {peak:.0e} cannot be squared safely; rescale the data")
    if (usual := sample[sample > 0]).size > 10 and peak > 1e9 * float(np.quantile(usual, 0.99)):
        warn(f"{peak:.0e} is over 1e9 times the typical value; if it marks a gap, make it NaN")
    return Gaps(np.concatenate(lost_pixels), seen_frames == 0)
