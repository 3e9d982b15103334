"""Residuals of data that may be unobserved in places."""

import numpy as np


def residual_of(data: np.ndarray, low_rank: np.ndarray) -> np.ndarray:
    """`data - low_rank` in the latter's dtype, and 0 where the data is unobserved."""
    residual = (data - low_rank).astype(low_rank.dtype, copy=False)
    if data.dtype.kind == "f":
        residual[np.isnan(residual)] = 0
    return residual


def noise_level(residuals: np.ndarray) -> float:
    """The standard deviation that the median residual stands for; NaN is passed over."""
    sizes = np.abs(residuals[~np.isnan(residuals)])
    return 1.4826 * float(np.median(sizes)) if sizes.size else 0.0
