"""Each frame's coordinates, by reweighted least squares on a fixed sample of its values."""

from dataclasses import dataclass
from typing import Self

import numpy as np

PRECISION = 1e-6  # of values scaled to at most 1, in float32

_PROBES = 2400
_SCALE_PROBES = 400
_REWEIGHTINGS = 4
_DAMPING = 10.0
_WIDTH = 10.0  # of the weight function, in best fifths: 2.5 standard deviations


@dataclass(frozen=True)
class Regression:
    """Finds frames' coordinates from a few thousand of their values, ignoring outliers."""

    probes: np.ndarray  # (s,) indices into a flattened frame, in random order
    design: np.ndarray  # (rank, s)
    products: np.ndarray  # (s, rank * rank)
    starts: np.ndarray  # (any, rank) coordinates that other frames had

    @classmethod
    def on(cls, components: np.ndarray, starts: np.ndarray) -> Self:
        values = components.shape[1]
        probes = np.random.default_rng(0).choice(values, min(values, _PROBES), replace=False)
        design = np.ascontiguousarray(components[:, probes])
        products = np.einsum("is,js->sij", design, design).reshape(len(probes), -1)
        return cls(probes, design, products, starts.astype(np.float32))

    def __call__(self, probed: np.ndarray) -> np.ndarray:
        """Coordinates `(k, rank)` from the values `(k, s)` at the probes, NaN where unobserved."""
        rank = len(self.design)
        seen = np.isfinite(probed)
        values = np.where(seen, probed, 0).astype(np.float32)
        unseen = np.where(seen, np.float32(0), np.float32(np.inf))
        # Most of a frame may be foreground, so the scale comes from its best fifth.
        fifth = np.arange(len(probed)), seen[:, :_SCALE_PROBES].sum(axis=1) // 5
        coordinates = self._start(values[:, :_SCALE_PROBES], seen[:, :_SCALE_PROBES])
        for _ in range(_REWEIGHTINGS):
            residual = values - coordinates @ self.design
            error = np.square(residual) + unseen
            variance = np.sort(error[:, :_SCALE_PROBES], axis=1)[fifth][:, None]
            variance = _WIDTH**2 * np.where(variance < np.inf, variance, 1) + PRECISION**2
            weights = np.square(variance / (variance + error))  # Geman-McClure
            normal = (weights @ self.products).reshape(-1, rank, rank).astype(np.float64)
            # Damping holds a coordinate where it is when its component is hidden.
            normal += np.eye(rank) * (_DAMPING * variance[:, :, None] + PRECISION * normal)
            moments = (weights * residual) @ self.design.T
            coordinates += np.linalg.solve(normal, moments[..., None])[..., 0]
        return coordinates

    def _start(self, values: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """The start with the least geometric mean error. The loss has other, wrong minima."""
        errors = np.abs(values[:, None] - self.starts @ self.design[:, : values.shape[1]])
        loss = np.log(errors + np.float32(1e-3)) @ seen[..., None].astype(np.float32)
        return self.starts[loss[..., 0].argmin(axis=1)]
