import numpy as np
import pytest
from helpers import error, planted

import rpca_cli
from rpca_cli.linalg.factored import Combination, proximal_step
from rpca_cli.linalg.matrix import TiledMatrix
from rpca_cli.linalg.prox import SizePenalty


def solve(M, **options):
    return rpca_cli.decompose(M, "gauss-newton", **options)


@pytest.mark.parametrize(("rank", "noise"), [(8, 0.05), (3, 0)])
def test_the_proximal_step_is_a_truncated_svd(context, rank, noise):
    W = planted(40, 900, rank, share=0, noise=noise)[0]
    U, s, Vt = np.linalg.svd(W, full_matrices=False)
    matrix = TiledMatrix(W, context.space)
    vectors = np.eye(40, 6)
    for _ in range(200):
        L = proximal_step(matrix, lambda tile: W[:, tile], vectors, lambda s: (s - 20).clip(0))
        vectors = L.vectors
    expected = U[:, :6] * (s[:6] - 20).clip(0) @ Vt[:6]
    assert error(Combination((1, L))(slice(None)), expected) < 1e-9


@pytest.mark.parametrize(
    ("shape", "p"), [("l1", 0), ("mcp", 0), ("scad", 0), ("lp", 0), ("lp", 0.5), ("lp", 0.9)]
)
@pytest.mark.parametrize("step", [0.5, 1.7])
def test_each_penalty_s_prox_is_its_minimiser(shape, p, step):
    grid, penalty = np.linspace(0, 10, 2001), SizePenalty(shape, 2.0, 3.7, p)
    costs = np.array([penalty.value(np.array([x])) for x in grid])
    values = np.linspace(0, 9.4, 39)
    best = [grid[np.argmin(step * costs + (grid - value) ** 2 / 2)] for value in values]
    np.testing.assert_allclose(penalty.prox(values, step), best, atol=0.005)
    np.testing.assert_allclose(
        penalty.slopes(grid[100:-1]), np.gradient(costs, grid)[100:-1], atol=0.01
    )


@pytest.mark.parametrize("penalty", ["nuclear", "mcp", "scad", "lp", "weighted"])
@pytest.mark.parametrize("weights", [{"mu": 0.6, "lam": 0.08}, {"mu": 0, "lam": 0.08}, {}])
def test_plain_steps_under_1_never_raise_the_objective(penalty, weights):
    M = planted(90, 60, 4, share=0.15, size=8, noise=0.05)[0]
    M[np.random.default_rng(0).random(M.shape) < 0.1] = np.nan
    result = solve(M, rank=6, accelerate=False, step=0.9, penalty=penalty, tol=2e-4, **weights)
    objectives = np.array([row["objective"] for row in result.history])
    assert len(objectives) > 20
    assert (np.diff(objectives) <= 1e-6 * objectives[1:]).all()


def test_the_objective_is_the_paper_s():
    M = planted(90, 60, 4, noise=0.05)[0]
    result = solve(M, rank=6, mu=0.6, lam=0.08)
    L, S = result.low_rank, result.sparse
    nuclear = np.linalg.svd(L, compute_uv=False).sum()
    expected = np.sum((L + S - M) ** 2) / 2 + 0.6 * nuclear + 0.08 * np.abs(S).sum()
    assert result.details["objective"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("missing", "mu", "printed"), [(0, 0.6, 0.0075), (0.2, 0.5, 0.0088)])
def test_a_row_of_each_of_the_paper_s_tables(missing, mu, printed):
    rng = np.random.default_rng(0)
    L = rng.standard_normal((500, 25)) @ rng.standard_normal((25, 500))
    outliers = 3 * np.abs(L).mean() * rng.uniform(-1, 1, L.shape)
    D = np.where(rng.random(L.shape) < 0.2, outliers, L) + 0.05 * rng.standard_normal(L.shape)
    D[rng.random(L.shape) < missing] = np.nan
    result = solve(D, rank=30, mu=mu, lam=0.04)
    assert error(result.low_rank, L) < 1.15 * printed
    assert result.iterations < 1.3 * 68


def test_acceleration_saves_iterations():
    M = planted(120, 100, 5, share=0.3, size=8, noise=0.05)[0]
    fast, plain = (
        solve(M, rank=8, mu=0.3, lam=0.03, start="zero", accelerate=a) for a in (True, False)
    )
    assert 2 * fast.iterations < plain.iterations
    assert fast.details["objective"] <= plain.details["objective"] * (1 + 1e-4)


@pytest.mark.parametrize("penalty", ["mcp", "scad", "lp", "weighted"])
def test_concave_penalties_remove_the_bias(penalty):
    M, L, _ = planted(120, 100, 3, noise=0.05)
    errors = [
        error(solve(M, rank=6, mu=4, lam=0.3, penalty=one, weights=[0, 0, 0, 1]).low_rank, L)
        for one in (penalty, "nuclear")
    ]
    assert errors[0] < 0.5 * errors[1]


@pytest.mark.parametrize("penalty", ["mcp", "scad", "lp"])
def test_concave_sparse_penalties_remove_the_pull_of_one_signed_outliers(penalty):
    M, L, S = planted(150, 100, 3, share=0.25, size=8, noise=0.05)
    M += np.abs(S) - S
    plain, concave = (
        solve(M, rank=3, mu=0, lam=0.2, sparse_penalty=one) for one in ("l1", penalty)
    )
    assert error(concave.low_rank, L) < 0.55 * error(plain.low_rank, L)
    assert error(concave.sparse, np.abs(S)) < 0.5 * error(plain.sparse, np.abs(S))


@pytest.mark.parametrize("shape", [(600, 50, 3), (50, 600, 3), (150, 150, 9)])
def test_defaults_find_the_rank_and_the_matrix(shape):
    M, L, _ = planted(*shape)
    result = solve(M)
    assert result.rank == shape[2]
    assert error(result.low_rank, L) < 5e-4


@pytest.mark.parametrize("options", [{}, {"mu": 0}, {"exact": True}])
def test_clean_data_of_rank_below_the_bound(options):
    L = planted(300, 40, 2)[1]
    assert error(solve(L, rank=7, **options).low_rank, L) < 1e-3


def test_the_exact_form_recovers_a_planted_problem():
    M, L, S = planted(400, 80, 3)
    result = solve(M, rank=6, exact=True, tol=1e-8)
    assert error(result.low_rank, L) < 1e-6
    assert error(result.sparse, S) < 1e-6


@pytest.mark.parametrize("lost", [np.s_[7, :], np.s_[:, 7]])
def test_a_wholly_missing_row_or_column_warns(lost):
    M, L, _ = planted(200, 50, 2)
    M[lost] = np.nan
    with pytest.warns(rpca_cli.RpcaWarning, match="wholly missing"):
        result = solve(M, rank=4)
    seen = ~np.isnan(M)
    assert np.isfinite(result.low_rank).all()
    assert error(result.low_rank[seen], L[seen]) < 1e-3


def test_a_small_signal_on_a_large_level():
    M, L, _ = planted(1000, 60, 3)
    assert error(solve(M + 30000).low_rank - 30000, L) < 1e-3


@pytest.mark.parametrize("options", [{}, {"rank": 3}, {"exact": True}])
def test_black_bars_over_most_of_the_frame(options):
    L = planted(400, 60, 3)[1]
    L[:240] = 0
    assert error(solve(L, **options).low_rank, L) < 1e-3


def test_binary_data():
    L = np.equal.outer(np.arange(200) % 3, np.arange(60) % 3)
    assert error(solve(L, rank=3).low_rank, L) < 1e-3


def test_mu_alone_keeps_lam_in_proportion():
    M, L, _ = planted(200, 60, 3, size=10, noise=0.05)
    assert error(solve(M, mu=3).low_rank, L) < 0.05
