"""Element-wise proximal maps."""

from typing import Literal

import numpy as np

Penalty = Literal["nuclear", "mcp", "scad"]


def soft_threshold(X: np.ndarray, threshold: float) -> np.ndarray:
    return X - np.clip(X, -threshold, threshold)


def hard_threshold(X: np.ndarray, threshold: float) -> np.ndarray:
    return X * (np.abs(X) > threshold)


def penalty_value(values: np.ndarray, penalty: Penalty, mu: float, gamma: float) -> float:
    """The penalty on non-negative `values`. MCP and SCAD start at slope mu and end at gamma·mu."""
    if penalty == "nuclear":
        return mu * float(values.sum())
    bend = 0.0 if penalty == "mcp" else mu  # where the slope starts to fall
    width = gamma if penalty == "mcp" else gamma - 1
    capped = np.minimum(values, gamma * mu)
    return float(np.sum(mu * capped - np.maximum(capped - bend, 0) ** 2 / (2 * width)))


def penalty_slope(values: np.ndarray, penalty: Penalty, mu: float, gamma: float) -> np.ndarray:
    """The derivative of `penalty_value`."""
    if penalty == "nuclear":
        return np.full_like(values, mu)
    return np.clip((gamma * mu - values) / (gamma if penalty == "mcp" else gamma - 1), 0, mu)


def penalty_prox(
    values: np.ndarray, penalty: Penalty, mu: float, gamma: float, step: float
) -> np.ndarray:
    """The proximal map of `step` times `penalty_value`, for `gamma > 1 + step`."""
    soft = np.maximum(values - step * mu, 0)
    if penalty == "nuclear":
        return soft
    if penalty == "mcp":
        between = soft / (1 - step / gamma)
    else:
        between = ((gamma - 1) * values - step * gamma * mu) / (gamma - 1 - step)
    return np.clip(between, soft, values)
