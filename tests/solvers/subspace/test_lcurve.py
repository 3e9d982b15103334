import numpy as np
import pytest
from subspace_truth import cvxpy_optimum

from benchmarks.reproduce.haystack import haystack
from rpca_cli.solvers.subspace import rreaper


def solve(data, context, **options):
    return rreaper.solve(data, rreaper.Options(**options), context)


@pytest.mark.parametrize(
    ("dimension", "model", "options"),
    [
        (3, {}, {}),
        (12, {"inliers": 90, "noise": 0.1}, {}),
        (6, {"noise": 0}, {"spherize": True}),
        (6, {}, {"rank": 6}),
        (4, {"outliers": 0, "noise": 0}, {}),
        (3, {"inliers": 25, "outliers": 4, "noise": 0}, {}),
        (3, {"inliers": 25, "outliers": 4}, {}),
    ],
    ids=["low", "noisy", "exact", "at the bound", "clean", "few outliers", "few and noisy"],
)
def test_the_corner_is_at_the_true_dimension(context, dimension, model, options):
    data, _ = haystack(0, dimension, **{"inliers": 50, "ambient": 50} | model)
    fit = solve(data, context, **options)
    curve = fit.report.curve
    assert curve.candidates == [dimension] == [curve.dimension] == [len(fit.components)]
    assert not context.warnings
    assert len(curve.points) == 40
    assert max(point.gap for point in curve.points) <= 1e-6
    assert [point.alpha for point in curve.points if point.selected] == [curve.alpha]
    assert curve.points[-1].dimension == 0


def test_the_curve_scales_with_the_data(context):
    data, _ = haystack(1, 4, 40, 10, 30)
    plain, scaled = (solve(data * scale, context).report.curve for scale in (1, 65535))
    assert scaled.alpha == pytest.approx(65535 * plain.alpha)
    assert [p.dimension for p in scaled.points] == [p.dimension for p in plain.points]


def test_a_given_grid_is_solved_to_cvxpys_optima(context):
    data, _ = haystack(2, 2, 24, 6, 8)
    points = solve(data, context, rank=5, alphas=(3.0, 0.2, 50.0, 1.0)).report.curve.points
    assert [point.alpha for point in points] == [0.2, 1, 3, 50]
    for point in points:
        objective = point.fidelity + point.alpha * point.trace
        assert objective == pytest.approx(cvxpy_optimum(data, 5, point.alpha), rel=2e-6)


@pytest.mark.parametrize("alphas", [None, (1e9,), (1e-9,)])
def test_data_without_structure_has_no_clear_corner(context, alphas):
    data = np.random.default_rng(0).normal(size=(40, 60))
    curve = solve(data, context, rank=10, alphas=alphas).report.curve
    assert curve.dimension == curve.candidates[0]
    assert alphas or len(curve.candidates) > 1
    assert "no clear corner" in context.warnings[0]
    assert ", ".join(map(str, curve.candidates)) in context.warnings[0]


def test_the_resolved_options_repeat_the_fit_exactly(context):
    data = haystack(3, 4, 40, 10, 60)[0] + 2
    first = solve(data, context)
    again = solve(data, context, **first.report.resolved)
    np.testing.assert_array_equal(again.components, first.components)


def test_an_unconverged_sweep_is_reported(context):
    report = solve(haystack(0, 3, 30, 8, 20)[0], context, max_iter=2).report
    assert not report.converged
    assert "duality gap" in report.shortfall


def test_a_point_that_stops_fitting_exactly_does_not_stall_the_sweep(context):
    data, _ = haystack(3, 3, 50, 25, 50, noise=0.1)
    assert solve(data, context, max_iter=400).report.converged
