"""The background's subspace, fitted with the foreground treated as missing.

    minimise  Σ w[k, p] · (X[k, p] - A[k] · U[:, p])²   over coordinates A and components U

w is 0 on and around whatever the last fit leaves unexplained. The first component is the empty
scene and its coordinate the exposure; the others are the changes that stand clear of the noise.
"""

from typing import NamedTuple

import numpy as np

from rpca_cli.solvers.scene.empty import empty_scene
from rpca_cli.solvers.scene.hidden import hidden
from rpca_cli.solvers.scene.regression import PRECISION, Regression

_ROUNDS = 3
_EXPOSURES = 1.15 ** np.array(sorted(range(-15, 16), key=abs))[:, None]  # to start from, 1 first
_EQUALLY_LIT = 1.5  # beyond this ratio of exposures, tones differ by more than a factor
_ABOVE_NOISE = 2.0  # a component's singular value over the median one


class Courses(NamedTuple):
    """How the components come and go in a sample."""

    coordinates: np.ndarray  # (k, rank)
    ridge: np.ndarray  # (rank,) the noise's variance over each component's: its Wiener shrinkage


def fit_components(frames: np.ndarray, weights: np.ndarray, courses: Courses) -> np.ndarray:
    """Components `(rank, pixels, c)` of frames `(k, pixels, c)` with weights `(k, pixels)`."""
    count, rank = courses.coordinates.shape
    weights = np.maximum(weights, PRECISION, dtype=np.float64)
    design = courses.coordinates.astype(np.float64)
    normal = weights.T @ np.einsum("ki,kj->kij", design, design).reshape(count, -1)
    # A pixel that is seldom seen cannot tell how it changes, so it changes little.
    normal[:, rank + 1 :: rank + 1] += 0.2 * (1 - weights.mean(axis=0)[:, None])
    normal[:, :: rank + 1] += courses.ridge + PRECISION**2
    moments = np.tensordot(design, frames * weights[..., None], (0, 0))
    solved = np.linalg.solve(normal.reshape(-1, rank, rank), moments.transpose(1, 0, 2))
    return solved.transpose(1, 0, 2).astype(np.float32, order="C")


def fit_subspace(
    frames: np.ndarray, seen: np.ndarray, most: int
) -> tuple[Courses, np.ndarray, list[dict[str, float]]]:
    """The courses, where the background shows `(k, height, width)`, and a history.

    `frames` is `(k, height, width, channels)`, aligned, and filled in where not `seen`.
    """
    count, channels = len(frames), frames.shape[3]
    rows = frames.reshape(count, -1)
    picture = np.median(frames[:: max(1, count // 15)], axis=0)
    exposure = _coordinates(rows, picture.reshape(1, -1), _EXPOSURES)
    usual = np.sort(exposure[:, 0])[count // 2]
    lit = (exposure[:, 0] > usual / _EQUALLY_LIT) & (exposure[:, 0] < usual * _EQUALLY_LIT)
    if lit.any():
        picture = empty_scene(frames[lit] / exposure[lit, :, None, None])
    components = _tone_curves(picture)
    starts = np.pad(_EXPOSURES, [(0, 0), (0, len(components) - 1)])
    coordinates = _coordinates(rows, components, starts)
    history = []
    for _ in range(_ROUNDS):
        residual = (rows - coordinates @ components).reshape(frames.shape)
        shows = seen & ~hidden(frames, residual, float(picture.std()))
        residual *= shows[..., None]
        residual = residual.reshape(count, -1)
        history.append(
            {
                "residual": float(np.sqrt(np.mean(residual**2))),
                "missing_fraction": float(1 - shows.mean()),
            }
        )
        courses = _courses(residual + coordinates @ components, coordinates[:, 0], most)
        components = fit_components(
            frames.reshape(count, -1, channels), shows.reshape(count, -1), courses
        ).reshape(-1, rows.shape[1])
        coordinates = _coordinates(rows, components, courses.coordinates)
        history[-1]["rank"] = len(components)
    return courses, shows, history


def _tone_curves(picture: np.ndarray) -> np.ndarray:
    """The picture and, as first guesses at its changes, those of gamma and white balance."""
    changes = [picture * picture]
    changes += [picture * channel for channel in np.eye(picture.shape[2], dtype=np.float32)[1:]]
    return np.stack([picture, *(change / 2 for change in changes)]).reshape(-1, picture.size)


def _coordinates(rows: np.ndarray, components: np.ndarray, starts: np.ndarray) -> np.ndarray:
    regression = Regression.on(components, starts)
    return regression(rows[:, regression.probes])


def _courses(completed: np.ndarray, exposure: np.ndarray, most: int) -> Courses:
    """The exposure, then the time courses of the strongest changes with unit variance."""
    # An exposure outside the span of the frames' own courses would cost a component to undo.
    picture = exposure @ completed / max(exposure @ exposure, PRECISION)
    unexplained = (completed - np.outer(exposure, picture)) @ picture
    exposure = exposure + unexplained / (picture @ picture + PRECISION)
    course = exposure / max(np.linalg.norm(exposure), PRECISION)
    change = completed - np.outer(course, course @ completed)
    energy, courses = np.linalg.eigh((change @ change.T).astype(np.float64))
    noise = max(np.median(energy), 1e-5 * energy[-1], change.size * PRECISION**2)
    kept = min(most - 1, int((energy > _ABOVE_NOISE**2 * noise).sum()))
    strongest = courses[:, ::-1][:, :kept] * np.sqrt(len(change))
    ridge = len(change) * noise / energy[::-1][:kept]
    return Courses(np.column_stack([exposure, strongest]), np.append(0, ridge))
