"""The background's subspace, fitted with the foreground treated as missing.

    minimise  Σ w[k, p] · (X[k, p] - A[k] · U[:, p])²   over coordinates A and components U

w is 0 on and around whatever the last fit leaves unexplained. The first component is the empty
scene and its coordinate the exposure; the others are the changes that stand clear of the noise.
"""

from dataclasses import dataclass
from typing import Self

import cv2
import numpy as np

from rpca_cli.foreground.images import disc, magnitude
from rpca_cli.solvers.scene.empty import empty_scene

_ROUNDS = 4
_PROBES = 3000
_REWEIGHTINGS = 6
_ABOVE_NOISE = 2.0  # a component's singular value over the median one
_PRECISION = 1e-6  # of values scaled to at most 1, in float32


@dataclass(frozen=True)
class Regression:
    """Finds frames' coordinates from a few thousand of their values, ignoring outliers."""

    probes: np.ndarray  # (s,) indices into a flattened frame
    design: np.ndarray  # (rank, s)
    products: np.ndarray  # (s, rank * rank)

    @classmethod
    def on(cls, components: np.ndarray) -> Self:
        values = components.shape[1]
        probes = np.sort(np.random.default_rng(0).choice(values, min(values, _PROBES), False))
        design = components[:, probes].astype(np.float64)
        return cls(probes, design, np.einsum("is,js->sij", design, design).reshape(len(probes), -1))

    def __call__(self, probed: np.ndarray) -> np.ndarray:
        """Coordinates `(k, rank)` from the values `(k, s)` at the probes, NaN where unobserved."""
        rank = len(self.design)
        seen = np.isfinite(probed)
        change = np.where(seen, probed - self.design[0], 0)
        # Under half of a frame may be background, so the scale comes from its best third.
        third = np.arange(len(probed)), seen.sum(axis=1) // 3
        coordinates = np.zeros((len(probed), rank))
        for _ in range(_REWEIGHTINGS):
            error = np.where(seen, np.abs(change - coordinates @ self.design), np.inf)
            error = error.astype(np.float32)
            scale = np.sort(error, axis=1)[third][:, None]
            scale = 6 * np.nan_to_num(scale, posinf=1) + _PRECISION
            weights = (1 / (1 + (error / scale) ** 2) ** 2).astype(np.float64)
            normal = (weights @ self.products).reshape(-1, rank, rank)
            # Coordinates have unit variance; neighbouring errors are far from independent.
            normal += np.eye(rank) * scale[:, :, None] ** 2
            moments = (weights * change) @ self.design.T
            coordinates = np.linalg.solve(normal, moments[..., None])[..., 0]
        coordinates[:, 0] += 1
        return coordinates.astype(np.float32)


def fit_components(frames: np.ndarray, weights: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """Components `(rank, pixels, c)` of frames `(k, pixels, c)` with weights `(k, pixels)`."""
    count, rank = coordinates.shape
    weights = np.maximum(weights, _PRECISION, dtype=np.float64)
    design = coordinates.astype(np.float64)
    normal = weights.T @ np.einsum("ki,kj->kij", design, design).reshape(count, -1)
    # A pixel that is seldom seen cannot tell how it changes, so it changes little.
    normal[:, rank + 1 :: rank + 1] += 1 - weights.mean(axis=0)[:, None]
    normal[:, :: rank + 1] += _PRECISION**2
    moments = np.tensordot(design, frames * weights[..., None], (0, 0))
    solved = np.linalg.solve(normal.reshape(-1, rank, rank), moments.transpose(1, 0, 2))
    return solved.transpose(1, 0, 2).astype(np.float32, order="C")


def fit_subspace(
    frames: np.ndarray, seen: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray, list[dict[str, float]]]:
    """Coordinates `(k, rank)`, where the background shows `(k, height, width)`, and a history.

    `frames` is `(k, height, width, channels)`, aligned, and filled in where not `seen`.
    """
    count, channels = len(frames), frames.shape[3]
    rows = frames.reshape(count, -1)
    exposure = _coordinates(rows, np.median(rows[:: max(1, count // 15)], axis=0)[None])
    lit = exposure[:, 0] > 0.2 * exposure.max()
    picture = empty_scene(frames[lit] / exposure[lit, :, None, None]) if lit.any() else frames[0]
    components = picture.reshape(1, -1)
    coordinates = _coordinates(rows, components)
    history = []
    for _ in range(_ROUNDS):
        residual = (rows - coordinates @ components).reshape(frames.shape)
        shows = seen & ~_unexplained(residual, float(picture.std()))
        residual *= shows[..., None]
        residual = residual.reshape(count, -1)
        history.append(
            {
                "residual": float(np.sqrt(np.mean(residual**2))),
                "missing_fraction": float(1 - shows.mean()),
            }
        )
        change = residual + coordinates[:, 1:] @ components[1:]
        coordinates = np.hstack([coordinates[:, :1], _changes(change, coordinates[:, 0], most - 1)])
        components = fit_components(
            frames.reshape(count, -1, channels), shows.reshape(count, -1), coordinates
        ).reshape(-1, rows.shape[1])
        coordinates = _coordinates(rows, components, np.repeat(shows, channels).reshape(rows.shape))
        history[-1]["rank"] = len(components)
    return coordinates, shows, history


def _coordinates(
    rows: np.ndarray, components: np.ndarray, shows: np.ndarray | None = None
) -> np.ndarray:
    regression = Regression.on(components)
    probed = rows[:, regression.probes]
    if shows is not None:
        probed[~shows[:, regression.probes]] = np.nan
    return regression(probed)


def _changes(change: np.ndarray, exposure: np.ndarray, most: int) -> np.ndarray:
    """The time courses `(k, at most most)` of the strongest changes, with unit variance."""
    course = exposure / max(np.linalg.norm(exposure), _PRECISION)
    change -= np.outer(course, course @ change)
    energy, courses = np.linalg.eigh((change @ change.T).astype(np.float64))
    noise = max(np.median(energy), 1e-5 * energy[-1], change.size * _PRECISION**2)
    kept = min(most, int((energy > _ABOVE_NOISE**2 * noise).sum()))
    return (courses[:, ::-1][:, :kept] * np.sqrt(len(change))).astype(np.float32)


def _unexplained(residuals: np.ndarray, contrast: float) -> np.ndarray:
    """Generous masks of what is large both for its place and for its frame."""
    distance = np.stack([cv2.blur(magnitude(residual), (3, 3)) for residual in residuals])
    of_place = cv2.blur(np.sort(distance, axis=0)[len(distance) // 5], (5, 5))
    of_frame = np.quantile(distance[:, ::3, ::3], 0.3, axis=(1, 2))
    masks = []
    for each, usual in zip(distance, of_frame, strict=True):
        large = each > 4 * np.maximum(of_place, max(usual, 0.02 * contrast, _PRECISION))
        closed = cv2.morphologyEx(large.view(np.uint8), cv2.MORPH_CLOSE, disc(2))
        masks.append(cv2.dilate(closed, disc(2)).view(bool))
    return np.stack(masks)
