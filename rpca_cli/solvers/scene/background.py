"""The model of one window: fitted on a sample of its frames, then applied to all of them."""

from dataclasses import dataclass
from functools import reduce
from typing import Self

import numpy as np
import scipy.linalg

from rpca_cli.foreground.images import peak, planes, resize, size_within
from rpca_cli.linalg.workspace import tile_slices
from rpca_cli.solvers.scene.camera import Tracker, covered, shake_tracker, texture, warp
from rpca_cli.solvers.scene.regression import Regression
from rpca_cli.solvers.scene.subspace import fit_components, fit_subspace
from rpca_cli.workers import Workers

_SMALL = 30_000  # pixels of the copies on which the foreground and the rank are decided


def scaled(frame: np.ndarray, unit: float) -> np.ndarray:
    """A frame as float32 `(height, width, channels)` in multiples of `unit`."""
    return np.atleast_3d(np.divide(frame, unit, dtype=np.float32))


def filled(frame: np.ndarray) -> np.ndarray:
    """The frame with the mean of its observed values in place of the others."""
    seen = np.isfinite(frame)
    return frame if seen.all() else np.where(seen, frame, frame[seen].mean() if seen.any() else 0)


def _steady(frame: np.ndarray, unit: float, tracker: Tracker | None) -> tuple[np.ndarray, ...]:
    """A frame where the scene usually is, without gaps, and which of its pixels were observed."""
    seen = reduce(np.minimum, planes(np.isfinite(frame).view(np.uint8)))
    if not seen.all():
        frame = filled(frame)
    if tracker:
        image = scaled(frame, unit)
        motion = tracker.motion(image)
        image = warp(image, motion, back=True) * np.float64(unit)
        frame = (image if frame.dtype.kind == "f" else image.round()).astype(frame.dtype)
        seen = warp(seen, motion, back=True) & covered(seen.shape, motion, back=True)
    return frame, seen > 0


@dataclass(frozen=True)
class Background:
    """Predicts the background of any frame of a window."""

    components: np.ndarray  # (rank, values), in multiples of `unit`; the first is the empty scene
    unit: float
    usual: np.ndarray  # (rank,) the coordinates of a typical frame
    regression: Regression
    tracker: Tracker | None
    history: list[dict[str, float]]
    textures: list[np.ndarray]  # of the sample, for `view_changes`

    @classmethod
    def fit(cls, sample: list[np.ndarray], most: int, workers: Workers) -> Self:
        """Fit at most `most` components to frames `(height, width[, channels])`."""
        unit = max(map(peak, sample)) or 1.0
        textures = list(workers.map(lambda frame: texture(filled(scaled(frame, unit))), sample))
        tracker = shake_tracker(textures)
        steady = list(workers.map(lambda frame: _steady(frame, unit, tracker), sample))
        size = size_within(sample[0].shape, _SMALL)
        courses, shows, history = fit_subspace(
            np.stack([resize(scaled(frame, unit), size) for frame, _ in steady]),
            np.stack([resize(seen * np.float32(1), size) > 0.5 for _, seen in steady]),
            most,
        )
        for (_, seen), each in zip(steady, shows, strict=True):
            seen &= resize(each * np.float32(1), seen.shape[::-1]) > 0.5
        pixels = [frame.reshape(seen.size, -1) for frame, seen in steady]

        def enlarge(tile: slice) -> np.ndarray:
            weights = np.stack([seen.ravel()[tile] for _, seen in steady])
            values = scaled(np.stack([frame[tile] for frame in pixels]), unit)
            return fit_components(values, weights, courses)

        parts = workers.map(enlarge, tile_slices(len(sample), len(pixels[0])))
        components = np.concatenate(list(parts), axis=1).reshape(len(courses.ridge), -1)
        usual = np.median(courses.coordinates, axis=0)
        regression = Regression.on(components, courses.coordinates)
        return cls(components, unit, usual, regression, tracker, history, textures)

    @property
    def picture(self) -> np.ndarray:
        return self.usual @ self.components * np.float32(self.unit)

    def basis(self) -> np.ndarray:
        """Orthonormal rows that span the components."""
        return scipy.linalg.qr(self.components.T, mode="economic")[0].T  # NumPy's works in float64

    def __call__(self, frames: np.ndarray) -> np.ndarray:
        """The low-rank part of frames `(k, height, width[, channels])`, in their units."""
        probes = self.regression.probes
        if self.tracker:
            images = [scaled(frame, self.unit) for frame in frames]
            motions = [self.tracker.motion(filled(image)) for image in images]
            steady = (warp(*pair, back=True) for pair in zip(images, motions, strict=True))
            probed = np.stack([image.ravel()[probes] for image in steady])
        else:
            probed = frames.reshape(len(frames), -1)[:, probes] / self.unit
        coordinates = self.regression(probed) * np.float32(self.unit)
        low_rank = (coordinates @ self.components).reshape(frames.shape)
        if self.tracker:
            for frame, image, motion in zip(frames, low_rank, motions, strict=True):
                image[:] = warp(image, motion)
                # The frame is all that is known of what the shake brought into view.
                y, x = np.divmod(np.flatnonzero(~covered(image.shape, motion)), image.shape[1])
                image[y, x] = np.where(np.isfinite(frame[y, x]), frame[y, x], image[y, x])
        return low_rank
