from itertools import islice

import numpy as np
import pytest
from subspace_truth import cvxpy_optimum, low_rank

from benchmarks.reproduce.haystack import haystack, projector_error
from rpca_cli.linalg.spectrum import Eigensolver
from rpca_cli.solvers.contract import StopReason
from rpca_cli.solvers.subspace import rreaper
from rpca_cli.solvers.subspace.primal_dual import primal_dual
from rpca_cli.solvers.subspace.problem import Problem

SOLVERS = ["primal-dual", "irls"]


def solve(data, context, **options):
    return rreaper.solve(data, rreaper.Options(**options), context)


@pytest.mark.parametrize("shape", [(24, 6, 8), (8, 3, 14)], ids=["many images", "many pixels"])
@pytest.mark.parametrize(
    ("rank", "alpha", "fidelity"),
    [(2, 0.1, "l21"), (6, 0.4, "l21"), (6, 1.5, "l21"), (3, 0.3, "frobenius")],
)
def test_the_objective_and_its_certificate_match_cvxpy(context, shape, rank, alpha, fidelity):
    data, _ = haystack(0, 2, *shape, noise=0.1)
    optimum = cvxpy_optimum(data, rank, alpha, fidelity)
    for solver in SOLVERS:
        options = {"rank": rank, "alpha": alpha, "fidelity": fidelity, "solver": solver}
        report = solve(data, context, center="none", **options).report
        assert report.converged
        assert report.facts["gap"] <= 1e-6
        assert report.facts["objective"] == pytest.approx(optimum, rel=2e-6)
        lowest = np.minimum.accumulate([row["objective"] for row in report.history])
        bounds = lowest * [1 - row["gap"] for row in report.history]
        assert bounds.max() <= optimum * (1 + 1e-7)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("noise", [0, 0.05])
def test_the_lanczos_form_agrees_with_the_dense_one(context, solver, noise):
    data, _ = haystack(1, 3, 50, 15, 60, noise)
    options = {"rank": 4, "alpha": 2, "solver": solver}
    dense = solve(data, context, eigensolver="dense", **options)
    lanczos = solve(data, context, eigensolver="lanczos", **options)
    assert lanczos.report.converged
    assert lanczos.report.facts["objective"] == pytest.approx(dense.report.facts["objective"])
    assert projector_error(lanczos.components, dense.components) < 1e-5


def test_the_reduced_form_has_the_iterates_of_the_full_one(context):
    data, _ = haystack(2, 3, 20, 5, 80)
    fit = solve(data, context, rank=5, alpha=1.5, center="none", solver="primal-dual", max_iter=40)
    full = list(islice(primal_dual(Problem(data, 5, 1.5, Eigensolver())), 40))
    objectives = [step.norms.sum() + 1.5 * step.projector.trace for step in full]
    np.testing.assert_allclose([row["objective"] for row in fit.report.history], objectives)
    best = full[np.argmin(objectives)]
    assert projector_error(fit.components, best.projector.rounded(5)) < 1e-8


@pytest.mark.parametrize("rank", [10, 100])
def test_the_papers_haystack_is_recovered(context, rank):
    data, truth = haystack(0)
    fit = solve(data, context, rank=rank, alpha=2.5)
    assert projector_error(fit.components, truth) < 0.08
    assert set(np.argsort(fit.outlier_score)[-25:]) == set(range(100, 125))


def test_the_frobenius_fidelity_is_not_robust(context):
    def error(seed, fidelity):
        data, truth = haystack(seed, 1, 50, 10, 2)
        fit = solve(data, context, rank=1, alpha=1, fidelity=fidelity)
        return projector_error(fit.components, truth)

    errors = [sum(error(seed, name) for seed in range(5)) for name in ("l21", "frobenius")]
    assert 5 * errors[0] < errors[1]


@pytest.mark.parametrize("scale", [1e-200, 255, 65535, 1e200])
def test_alpha_is_in_the_units_of_the_data(context, scale):
    data, _ = haystack(3, 3, 30, 8, 50)
    plain = solve(data, context, alpha=2)
    scaled = solve(data * scale, context, alpha=2 * scale)
    np.testing.assert_allclose(low_rank(scaled) / scale, low_rank(plain), atol=1e-7)
    np.testing.assert_allclose(scaled.outlier_score / scale, plain.outlier_score, atol=1e-7)


def test_irls_takes_over_where_primal_dual_crawls(context):
    data = haystack(0, 3, 30, 6, 30, noise=0.1)[0] + 1000
    options = {"rank": 4, "alpha": 0.5, "center": "none", "max_iter": 400}
    assert solve(data, context, **options).report.converged
    report = solve(data, context, solver="primal-dual", **options).report
    assert report.stop_reason is StopReason.MAX_ITER
    assert "target 1e-06" in report.shortfall


def test_too_large_an_alpha_leaves_the_centre_and_a_warning(context):
    data = haystack(0, 3, 30, 6, 50)[0] + 5
    fit = solve(data, context, alpha=1e4)
    assert fit.report.converged
    assert fit.components.shape == (0, 50)
    assert "leaves no subspace" in context.warnings[0]
