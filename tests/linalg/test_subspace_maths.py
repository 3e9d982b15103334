import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize

from rpca_cli.linalg.median import median_weights
from rpca_cli.linalg.span import Span
from rpca_cli.linalg.spectrum import project_to_truncated_hypercube, water_level
from rpca_cli.solvers.subspace.score import own_distances


@given(st.lists(st.floats(-3, 6), min_size=1, max_size=12), st.integers(1, 6))
def test_the_hypercube_projection_matches_a_root_finder(values, total):
    values = np.array(values)

    def excess(shift):
        return np.clip(values - shift, 0, 1).sum() - total

    shift = brentq(excess, 0, 7) if excess(0) > 0 else 0
    projected = project_to_truncated_hypercube(values, total)
    np.testing.assert_allclose(projected, np.clip(values - shift, 0, 1), atol=1e-9)


@given(st.lists(st.floats(1e-3, 1e3), min_size=1, max_size=12), st.integers(1, 6))
def test_water_filling_spends_the_whole_trace(values, total):
    values = np.sort(values)[::-1]
    filled = np.maximum(1 - water_level(values, total) / values, 0)
    assert filled.sum() == pytest.approx(min(total, len(values)))


def test_the_geometric_median_matches_a_general_minimiser():
    points = np.random.default_rng(0).standard_cauchy((30, 4))
    truth = minimize(lambda c: np.linalg.norm(points - c, axis=1).sum(), np.zeros(4)).x
    np.testing.assert_allclose(median_weights(points, 1e-12) @ points, truth, atol=1e-4)


def test_the_median_of_an_obtuse_triangle_is_its_vertex():
    points = np.array([[-2, 0], [0, 1], [2, 0.0]])
    np.testing.assert_array_equal(median_weights(points, 1e-12), [0, 1, 0])


def test_the_span_keeps_singular_values_that_a_gram_matrix_loses(context):
    rng = np.random.default_rng(0)
    singular = np.logspace(0, -11, 12)
    left, right = (np.linalg.qr(rng.normal(size=(size, 12)))[0] for size in (12, 30_000))
    coordinates = Span(left * singular @ right.T, context.space).coordinates()
    np.testing.assert_allclose(np.linalg.svd(coordinates)[1], singular, rtol=1e-3)


def test_the_own_distance_is_a_ridge_regression_on_the_other_rows():
    rows = np.random.default_rng(0).normal(size=(9, 5))
    distances = np.linalg.norm(rows, axis=1)
    typical = np.median(distances)
    ridge = 0.3 * typical**2 * np.maximum(distances / typical, 1) ** 4
    design = np.r_[rows[1:].T, np.diag(np.sqrt(ridge[1:]))]
    misfit = np.linalg.lstsq(design, np.r_[rows[0], np.zeros(8)])[1]
    assert own_distances(rows, np.ones(9, bool))[0] == pytest.approx(np.sqrt(misfit[0]))
