"""The compiled passes beside their plain forms, and parts beside OpenCV's."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpca_cli.foreground import kernels, passes
from rpca_cli.foreground.images import binned
from rpca_cli.foreground.parts import Parts
from rpca_cli.foreground.residual import residual_between
from rpca_cli.solvers.scene.compose import Composer

sides = st.integers(1, 70)


@st.composite
def marks(draw):
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    share = draw(st.sampled_from([0, 0.01, 0.1, 0.5, 1]))
    return (rng.random((draw(sides), draw(sides))) < share).view(np.uint8)


@given(marks(), st.integers(0, 8))
def test_closing(picture, radius):
    assert np.array_equal(kernels.closed(picture, radius), passes.closed(picture, radius))


@given(marks(), st.integers(0, 7))
def test_majority(picture, radius):
    assert np.array_equal(kernels.majority(picture, radius), passes.majority(picture, radius))


@pytest.mark.parametrize("form", [passes, kernels])
@given(marks())
def test_parts(form, picture):
    _, labels, stats, centres = cv2.connectedComponentsWithStats(picture)
    parts = Parts(picture, form)
    theirs = parts.reduce(np.maximum, labels.take(parts.pixels))
    assert sorted(theirs) == list(range(1, len(stats)))
    stats = stats[theirs]
    assert np.array_equal(parts.areas, stats[:, 4]) and np.allclose(parts.centres, centres[theirs])
    assert np.array_equal(parts.boxes, np.hstack([stats[:, :2], stats[:, :2] + stats[:, 2:4]]))
    for part, (left, top, right, bottom) in enumerate(parts.boxes[:5]):
        box = np.s_[top:bottom, left:right]
        assert np.array_equal(parts.picture(part, box), labels[box] == theirs[part])


@pytest.mark.parametrize("shape", [(40, 53, 3), (33, 32, 3), (20, 50, 3), (40, 40), (40, 40, 4)])
@pytest.mark.parametrize("gap", [False, True])
def test_residuals(shape, gap):
    rng = np.random.default_rng(0)
    background = rng.uniform(80, 120, shape).astype(np.float32)
    light = np.linspace(1, 1.2, shape[1]).reshape(-1, *[1] * (len(shape) - 2))
    frame = (background * light + rng.normal(0, 0.5, shape)).astype(np.float32)
    frame[5:12, 5:9] = np.nan if gap else 0
    ours, plain = (residual_between(frame, background, 255, True, one) for one in (kernels, passes))
    for name in ("scene", "difference", "change", "colour", "energy", "spread"):
        assert np.allclose(getattr(ours, name), getattr(plain, name), 1e-4, 1e-6), name
    if min(shape[:2]) > 24:
        assert abs(ours.change[20:, 25:30]).mean() < 0.3 * abs(ours.difference[20:, 25:30]).mean()


@pytest.mark.parametrize(("width", "reach"), [(61, 1), (128, 3), (300, 2)])
@pytest.mark.parametrize("loud", [0.005, 1])
def test_weighing(width, reach, loud):
    rng = np.random.default_rng(0)
    change, colour, scene, *noise = rng.random((5, 50, width), np.float32)
    sizes = np.where(rng.random(change.shape) < loud, rng.uniform(0, 2, change.shape), 0.02)
    change, colour = ((change - 0.5) * sizes).astype("f4"), (colour * sizes**2).astype("f4")
    weights = 10 ** rng.uniform(0, 3, (2, 50, width)).astype("f4")
    pictures = change, colour, scene, change**2 + 4 * colour, *noise, *weights
    numbers = 0.5, 0.1, 0.4, 0.9, 0.6, 0.9, 0.16, 0.7, 9
    arguments = (*pictures, passes.heaviest(weights)), numbers, reach
    likely, sure, significance = passes.weigh(*arguments)
    ours = kernels.weigh(*arguments)
    assert all(0.05 * loud < one.mean() < 0.95 for one in (sure, likely, significance > 9))
    assert np.array_equal(ours[0], likely) and np.array_equal(ours[1], sure)
    passed_over = (ours[2] == 0) & (significance > 0)
    assert np.allclose(ours[2][~passed_over], significance[~passed_over])
    assert passed_over.any() == (loud < 1) and (significance[passed_over] <= 9).all()


@pytest.mark.parametrize(
    ("shape", "size", "stored"),
    [
        ((30, 41, 3), (41, 30), np.uint8),
        ((30, 42, 3), (14, 10), np.float32),
        ((32, 44, 3), (14, 10), np.uint8),
        ((31, 41), (20, 15), np.float32),
    ],
)
def test_composing(shape, size, stored):
    rng = np.random.default_rng(0)
    frame = rng.integers(0, 256, shape, np.uint8)
    components = rng.standard_normal((3, frame.size)).astype(np.float32)
    coordinates, low_rank = np.float32([150, 20, -7]), np.empty(shape, stored)
    expected = np.minimum(coordinates @ components, 270).reshape(shape)
    seen, scene, norm = Composer.of(components)(frame, coordinates, 270, size, low_rank)
    assert norm == pytest.approx(np.linalg.norm(frame - expected), 1e-5)
    assert np.allclose(seen, binned(frame.astype(np.float32), size), atol=1e-3)
    assert np.allclose(scene, binned(expected, size), atol=0.02)
    if stored is np.uint8:
        assert np.abs(low_rank - expected.clip(0, 255)).max() < 0.52
    else:
        assert np.allclose(low_rank, expected, atol=0.02)
