"""REAPER and PCA, and the awkward inputs that all three subspace methods share."""

import numpy as np
import pytest
from subspace_truth import cvxpy_optimum, low_rank

import rpca_cli
from benchmarks.reproduce.haystack import haystack, projector_error
from rpca_cli.errors import InputError
from rpca_cli.solvers.subspace import pca, reaper, rreaper

every_method = pytest.mark.parametrize("method", [rreaper, reaper, pca], ids=lambda m: m.__name__)


def solve(method, data, context, **options):
    data.flags.writeable = False
    return method.solve(data, method.Options(**options), context)


@pytest.mark.parametrize("spherize", [False, True])
@pytest.mark.parametrize("shape", [(24, 6, 8), (8, 3, 14)])
def test_the_objective_matches_cvxpy(context, spherize, shape):
    data, _ = haystack(0, 2, *shape, noise=0.1)
    report = solve(reaper, data, context, rank=2, center="none", spherize=spherize).report
    points = data / np.linalg.norm(data, axis=1, keepdims=True) if spherize else data
    optimum = cvxpy_optimum(points, 2, exact_trace=True)
    assert report.facts["objective"] == pytest.approx(optimum, rel=1e-6)


def test_the_noiseless_haystack_is_recovered_exactly_where_pca_fails(context):
    data, truth = haystack(0, outliers=200, noise=0)
    assert projector_error(solve(reaper, data, context, rank=10).components, truth) < 1e-7
    assert projector_error(solve(pca, data, context, rank=10).components, truth) > 0.5


def test_spherizing_disarms_huge_outliers(context):
    data, truth = haystack(0, 3, 40, 8, 80, noise=0)
    data[40:] *= 1e5
    fit = solve(reaper, data, context, rank=3, center="none", spherize=True)
    assert projector_error(fit.components, truth) < 1e-6


@pytest.mark.parametrize("shape", [(12, 40_000), (200, 7)])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16, np.float32])
def test_pca_matches_the_svd(context, shape, dtype):
    data = np.random.default_rng(0).integers(0, 256, shape).astype(dtype)
    mean = data.mean(axis=0, dtype=float)
    u, s, vt = np.linalg.svd(data - mean, full_matrices=False)
    fit = solve(pca, data, context, rank=3)
    np.testing.assert_allclose(np.abs(fit.components @ vt[:3].T), np.eye(3), atol=1e-7)
    np.testing.assert_allclose(low_rank(fit), u[:, :3] * s[:3] @ vt[:3] + mean, atol=1e-6)


@pytest.mark.parametrize("level", [3e4, 1e8])
def test_a_small_signal_on_a_large_level_is_kept(context, level):
    data, _ = haystack(0, 3, 30, 5, 200)
    plain = solve(reaper, data, context, rank=3, center="median")
    raised = solve(reaper, data + level, context, rank=3)
    np.testing.assert_allclose(low_rank(raised) - level, low_rank(plain), atol=1e-4)
    np.testing.assert_allclose(raised.components @ raised.components.T, np.eye(3), atol=1e-12)


def test_data_is_centred_unless_it_surrounds_the_origin(context):
    data, _ = haystack(0, 3, 40, 8, 30)
    assert solve(reaper, data, context).center is None
    assert solve(reaper, data + 1, context).report.resolved["center"] == "median"


@every_method
@pytest.mark.parametrize("spherize", [False, True])
@pytest.mark.parametrize("pixels", [1, 3, 500])
@pytest.mark.parametrize(
    ("order", "rank"),
    [([0, 0, 0], 0), ([1], 0), ([1] * 5, 0), ([1, 2], 1), ([1, 1, 1, 1, 2], 1), ([0, 1, 1, 0], 1)],
    ids=["zero", "one image", "constant", "two images", "duplicates", "black frames"],
)
def test_degenerate_data_is_fitted_exactly(context, method, spherize, pixels, order, rank):
    images = np.random.default_rng(0).integers(1, 256, (3, pixels), dtype=np.uint8)
    images[0] = 0
    data = images[order]
    fit = solve(method, data, context, rank=4, spherize=spherize)
    assert fit.report.converged
    assert len(fit.components) == rank
    np.testing.assert_allclose(low_rank(fit), data, atol=1e-8)
    np.testing.assert_allclose(fit.outlier_score, 0, atol=1e-8)


@every_method
def test_pixels_missing_everywhere_are_left_out_and_others_refused(context, method):
    data, _ = haystack(0, 3, 20, 5, 40)
    holed = np.c_[data, np.full((25, 2), np.nan)]
    expected = low_rank(solve(method, data, context, rank=3))
    fit = solve(method, holed.copy(), context, rank=3)
    np.testing.assert_allclose(low_rank(fit)[:, :40], expected, atol=1e-7)
    assert "missing in every image" in context.warnings[0]
    holed[3, 3] = np.nan
    with pytest.raises(InputError, match="gauss-newton"):
        solve(method, holed, context)


def test_copies_of_an_outlier_do_not_excuse_each_other(context):
    data, _ = haystack(0, 3, 80, 1, 200, noise=0.1)
    fit = solve(reaper, np.r_[data, data[[-1] * 3]], context, rank=3)
    assert fit.outlier_score[80:].min() > 3 * fit.outlier_score[:80].max()


def test_a_small_patch_outscores_an_image_that_is_merely_noisy(context):
    rng = np.random.default_rng(0)
    data = 20 * rng.normal(size=(60, 3)) @ rng.normal(size=(3, 4000)) + rng.normal(size=(60, 4000))
    data[0, :40] += 10
    data[1] += 2 * rng.normal(size=4000)
    fit = solve(reaper, data, context, rank=3)
    distances = np.linalg.norm(data - low_rank(fit), axis=1)
    assert distances.argmax() == 1
    assert list(np.argsort(-fit.outlier_score)[:2]) == [0, 1]


@pytest.mark.parametrize("method", ["reaper", "rreaper"])
def test_an_occlusion_does_not_pull_its_image_s_low_rank_part(method):
    rng = np.random.default_rng(0)
    clean = rng.standard_normal((2000, 3)) @ rng.standard_normal((3, 60))
    data = clean + 0.05 * rng.standard_normal(clean.shape)
    data[:200, 7] += 5 * np.sign(clean[:200, 8])
    refitted, projected = (rpca_cli.decompose(data, method, rank=3, refit=r) for r in (True, False))
    assert np.abs(refitted.low_rank - clean)[:, 7].mean() < 0.02
    assert np.abs(projected.low_rank - clean)[:, 7].mean() > 0.2
    assert np.abs(projected.basis.T @ projected.sparse).max() < 1e-6
    assert np.allclose(np.delete(refitted.low_rank - projected.low_rank, 7, axis=1), 0)
