"""How much of an outlier each image is: its `own_distances` times its `concentrations`."""

import numpy as np

_RIDGE = 0.3  # of the median squared distance
SAMPLE_ENTRIES = 1 << 19
_FEWEST_PIXELS = 512  # with fewer, a concentration is mostly chance
_MOST_CONCENTRATION = 5


def own_distances(residuals: np.ndarray) -> np.ndarray:
    """The length of each row, less what the other rows explain of it by ridge regression.

    A deep shadow is far from the subspace, but neighbouring lights cast it too; an occlusion is
    the image's own. Rows longer than the median lose their say, so outliers do not excuse each
    other.
    """
    distances = np.linalg.norm(residuals, axis=1)
    typical = np.median(distances)
    if typical == 0:
        return distances
    say = (typical / np.maximum(distances, typical)) ** 4 / _RIDGE
    rows = residuals / typical
    covariance = np.eye(rows.shape[1]) + (rows.T * say) @ rows
    squares = np.einsum("ij,ji->i", rows, np.linalg.solve(covariance, rows.T))
    return typical * np.sqrt(squares / (1 - say * squares))  # Sherman-Morrison leaves each row out


def sample_pixels(frames: int, pixels: int) -> np.ndarray:
    """Enough pixels for `concentrations`, in order."""
    count = min(pixels, max(2 * _FEWEST_PIXELS, SAMPLE_ENTRIES // frames))
    return np.sort(np.random.default_rng(0).choice(pixels, count, replace=False))


def concentrations(residuals: np.ndarray) -> np.ndarray:
    """How much more than usual each row of pixel residuals lies in a few pixels; 1 or more.

    It is the row's 4-norm over its median size, with each pixel in units of its own usual size.
    A patch raises it; an image that merely fits loosely all over does not.
    """
    sizes = np.abs(residuals)
    usual = np.median(sizes, axis=0)
    varied = usual > 1e-6 * usual.max()  # not a constant border
    if varied.sum() < _FEWEST_PIXELS:
        return np.ones(len(sizes))
    sizes = sizes[:, varied] / (usual[varied] + 0.5 * np.median(usual[varied]))
    middles = np.median(sizes, axis=1)
    if np.median(middles) == 0:
        return np.ones(len(sizes))
    peaks = np.linalg.norm(sizes**2, axis=1) ** 0.5 / (middles + 0.3 * np.median(middles))
    return np.clip(peaks / np.median(peaks), 1, _MOST_CONCENTRATION)


def occluded(distances: np.ndarray, concentrations: np.ndarray) -> np.ndarray:
    """The images that are far out because of some of their pixels, not all of them."""
    scores = distances * concentrations
    return (scores > 2 * np.median(scores)) & (concentrations > 1.15)
