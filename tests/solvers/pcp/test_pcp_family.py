"""The convex solvers, against cvxpy's answer to the primal problem."""

import functools

import cvxpy as cp
import numpy as np
import pytest
from helpers import error, planted

import rpca_cli


def problem(name):
    if name == "easy":
        return planted(24, 16, 2)[0]
    M = planted(14, 18, 3, share=0.2, size=5, noise=0.05, seed=1)[0]
    if name == "missing":
        M[np.random.default_rng(2).random(M.shape) < 0.15] = np.nan
    return M


LAM = 0.25


@functools.cache
def optimum(name, delta=0.0, gamma=None):
    M = problem(name)
    L, S = cp.Variable(M.shape), cp.Variable(M.shape)
    rest = cp.multiply(~np.isnan(M), np.nan_to_num(M) - L - S)
    sparse = gamma * cp.sum(cp.norm(S, axis=0)) if gamma else LAM * cp.sum(cp.abs(S))
    constraint = cp.norm(rest, "fro") <= delta if delta else rest == 0
    return cp.Problem(cp.Minimize(cp.normNuc(L) + sparse), [constraint]).solve(cp.CLARABEL)


def nuclear(L):
    return np.linalg.svd(L, compute_uv=False).sum()


def check(result, objective, best, within):
    assert result.converged
    assert objective == pytest.approx(best, rel=within)
    assert result.details["objective"] == pytest.approx(objective, rel=1e-6)
    assert result.details["lower_bound"] <= best * (1 + 1e-7)
    assert result.details["gap"] >= 1 - best / objective - 1e-7


@pytest.mark.parametrize("name", ["easy", "hard", "missing"])
@pytest.mark.parametrize(
    ("method", "options", "within"),
    [
        ("ialm", {"gap": 1e-4}, 1e-4),
        ("ialm", {}, 2e-2),
        ("ealm", {}, 1e-4),
        ("apg", {}, 1e-4),
        ("sdp", {}, 1e-4),
        ("thresholding", {}, 1e-2),
        ("dual", {}, 1e-2),
    ],
)
def test_pcp_reaches_the_optimum_and_its_bound_stays_below(name, method, options, within):
    M = problem(name)
    result = rpca_cli.decompose(M, method, lam=LAM, **options)
    objective = nuclear(result.low_rank) + LAM * np.nansum(np.abs(M - result.low_rank))
    check(result, objective, optimum(name), within)
    assert result.details["gap"] <= options.get("gap", 1)


@pytest.mark.filterwarnings("ignore::rpca_cli.RpcaWarning")
@pytest.mark.parametrize("method", ["ialm", "ealm", "apg", "thresholding", "dual"])
@pytest.mark.parametrize("iterations", [1, 3, 9])
def test_the_certificate_holds_when_stopped_early(method, iterations):
    details = rpca_cli.decompose(problem("hard"), method, lam=LAM, max_iter=iterations).details
    assert details["lower_bound"] <= optimum("hard") <= details["objective"] * (1 + 1e-6)


@pytest.mark.parametrize("name", ["hard", "missing"])
@pytest.mark.parametrize("splitting", ["nsa", "asalm", "penalised"])
def test_stable_pcp_reaches_the_optimum(name, splitting):
    M = problem(name)
    result = rpca_cli.decompose(M, "stable-pcp", lam=LAM, delta=1.5, splitting=splitting)
    assert np.sqrt(np.nansum((M - result.low_rank - result.sparse) ** 2)) <= 1.5 * (1 + 1e-9)
    objective = nuclear(result.low_rank) + LAM * np.abs(result.sparse).sum()
    check(result, objective, optimum(name, delta=1.5), 1e-4)


@pytest.mark.parametrize("name", ["hard", "missing"])
def test_the_smoothed_method_closes_in_on_the_optimum(name):
    options = {"lam": LAM, "delta": 1.5, "splitting": "smoothed", "tol": 5e-3}
    result = rpca_cli.decompose(problem(name), "stable-pcp", **options)
    check(result, result.details["objective"], optimum(name, delta=1.5), 1e-3)


@pytest.mark.parametrize("shape", [(100, 100, 4), (800, 50, 3)])
def test_stable_pcp_estimates_the_noise_and_beats_ialm(shape):
    M, L, _ = planted(*shape, noise=0.1)
    result = rpca_cli.decompose(M, "stable-pcp")
    assert result.details["delta"] == pytest.approx(0.1 * np.sqrt(M.size), rel=0.15)
    assert error(result.low_rank, L) < 0.85 * error(rpca_cli.decompose(M, "ialm").low_rank, L)


@pytest.mark.parametrize("name", ["easy", "hard", "missing"])
def test_outlier_pursuit_reaches_the_optimum(name):
    M = problem(name)
    result = rpca_cli.decompose(M, "outlier-pursuit", gamma=0.6)
    lengths = np.linalg.norm(np.nan_to_num(M - result.low_rank), axis=0)
    check(result, nuclear(result.low_rank) + 0.6 * lengths.sum(), optimum(name, gamma=0.6), 1e-4)


@pytest.mark.parametrize(
    ("shape", "count"), [((50, 100, 3), 10), ((1000, 60, 5), 6), ((20, 100, 2), 30)]
)
def test_outlier_pursuit_finds_exactly_the_planted_columns(shape, count):
    rng = np.random.default_rng(3)
    M = planted(*shape, share=0)[0]
    corrupted = np.sort(rng.choice(shape[1], count, replace=False))
    M[:, corrupted] = 1.5 * rng.standard_normal((shape[0], count))
    result = rpca_cli.decompose(M, "outlier-pursuit")
    assert np.array_equal(np.flatnonzero(result.outlier_score), corrupted)
    assert np.array_equal(np.flatnonzero(result.sparse.any(axis=0)), corrupted)
    assert result.rank == shape[2]


def test_sdp_refuses_a_large_matrix():
    with pytest.raises(ValueError, match=r"too large for sdp.*use ialm"):
        rpca_cli.decompose(np.ones((300, 50)), "sdp")


@pytest.mark.parametrize("change", [lambda M: M.astype(np.float32), lambda M: M + 3e4])
def test_outlier_pursuit_in_float32_and_on_a_level(change):
    M = planted(100, 40, 3, share=0)[0]
    M[:, :4] = 2 * np.random.default_rng(9).standard_normal((100, 4))
    result = rpca_cli.decompose(change(M), "outlier-pursuit")
    assert result.converged
    assert np.flatnonzero(result.outlier_score).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize("seed", range(4))
def test_stable_pcp_at_the_ends_of_delta(seed):
    M = planted(30, 16, 2, seed=seed)[0]
    assert rpca_cli.decompose(M, "stable-pcp", delta=1e4).rank == 0
    exact = rpca_cli.decompose(M, "stable-pcp", delta=1e-300)
    assert error(exact.low_rank + exact.sparse, M) < 1e-12


def test_stable_pcp_counts_no_noise_in_black_bars():
    M = planted(500, 60, 3, noise=0.1)[0]
    M[:300] = 0
    delta = rpca_cli.decompose(M, "stable-pcp").details["delta"]
    assert delta == pytest.approx(0.1 * np.sqrt(200 * 60), rel=0.15)


@pytest.mark.parametrize("method", ["ialm", "stable-pcp", "gauss-newton"])
@pytest.mark.parametrize(("level", "hot"), [(0, 2**32 - 1), (3e4, 65535), (1e6, 0)])
def test_hot_pixels_and_levels_do_not_set_the_tolerance(method, level, hot):
    M, L, _ = planted(200, 60, 3, size=10, noise=0.05)
    M += level
    M[5::40, 7::11] = hot or M[5::40, 7::11]
    assert error(rpca_cli.decompose(M, method).low_rank - level, L) < 0.03


@pytest.mark.parametrize("method", ["stable-pcp", "outlier-pursuit"])
def test_a_rank_bound_that_binds_still_converges(method):
    result = rpca_cli.decompose(planted(30, 16, 3, size=5)[0], method, rank=1)
    assert (result.converged, result.rank) == (True, 1)
