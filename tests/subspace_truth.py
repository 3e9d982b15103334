"""Independent answers for the subspace methods."""

import numpy as np
import pytest


def cvxpy_optimum(points, rank, alpha=0.0, fidelity="l21", exact_trace=False):
    cp = pytest.importorskip("cvxpy")
    size = points.shape[1]
    p = cp.Variable((size, size), symmetric=True)
    residual = points - points @ p
    misfit = cp.sum(cp.norm(residual, axis=1)) if fidelity == "l21" else cp.norm(residual, "fro")
    trace = cp.trace(p) == rank if exact_trace else cp.trace(p) <= rank
    constraints = [p >> 0, np.eye(size) - p >> 0, trace]
    return cp.Problem(cp.Minimize(misfit + alpha * cp.trace(p)), constraints).solve("CLARABEL")


def low_rank(fit):
    return fit.coordinates @ fit.components + (0 if fit.center is None else fit.center)
