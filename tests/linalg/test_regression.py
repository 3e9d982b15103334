import numpy as np
import pytest

from rpca_cli.linalg.regression import robust_coordinates


def planted(rank, pixels=20_000, frames=4):
    rng = np.random.default_rng(rank)
    basis = np.linalg.qr(rng.normal(size=(pixels, rank)))[0].T
    truth = rng.normal(size=(frames, rank)) * np.sqrt(pixels / max(rank, 1))
    return basis, truth, truth @ basis


@pytest.mark.parametrize("rank", [0, 1, 9, 100])
@pytest.mark.parametrize("pixels", [300, 20_000])
def test_clean_frames_are_fitted_exactly(rank, pixels):
    basis, truth, frames = planted(rank, pixels)
    np.testing.assert_allclose(robust_coordinates(basis, frames), truth, atol=1e-7)


@pytest.mark.parametrize("scale", [1e-20, 1, 65535])
def test_an_occlusion_does_not_pull_the_fit_at_any_scale(scale):
    basis, truth, frames = planted(9)
    frames[:, 3000:10_000] = 8
    np.testing.assert_allclose(robust_coordinates(basis, frames * scale) / scale, truth, atol=1e-6)


def test_a_bright_object_does_not_brighten_a_smooth_background():
    rng = np.random.default_rng(0)
    y, x = np.mgrid[-1:1:120j, -1:1:160j].reshape(2, -1)
    basis = np.linalg.qr(np.c_[np.ones_like(x), x, y, x * y])[0].T
    clean = (100 + 20 * x - 10 * y)[None]
    frame = np.where((x > 0.1) & (x < 0.7), 250, clean + rng.normal(0, 2, clean.shape))
    assert np.abs(robust_coordinates(basis, frame) @ basis - clean).max() < 0.6


def test_missing_pixels_are_left_out():
    basis, truth, frames = planted(9)
    frames[0, 60:] = frames[1, ::2] = frames[2] = np.nan
    truth[2] = 0
    np.testing.assert_allclose(robust_coordinates(basis, frames), truth, atol=1e-6)


def test_black_borders_and_tiny_components_are_handled():
    basis = np.zeros((2, 100_000), np.float32)
    basis[0, :10_000], basis[1, -4:] = 0.01, 0.5
    frames = np.float32([[300, 7]]) @ basis
    frames[:, :2000] = 50
    np.testing.assert_allclose(robust_coordinates(basis, frames), [[300, 7]], rtol=1e-5)
