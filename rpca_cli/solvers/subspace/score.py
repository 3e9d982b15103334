"""How much of an outlier each image is."""

import numpy as np

_RIDGE = 0.3  # of the median squared distance


def outlier_scores(residuals: np.ndarray) -> np.ndarray:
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
