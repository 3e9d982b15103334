import cv2
import numpy as np
import pytest

from rpca_cli.foreground.masks import Masker

SHAPE = (120, 160)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def scene(rng):
    smooth = cv2.GaussianBlur(rng.standard_normal((*SHAPE, 3)), (0, 0), 6)
    return (130 + 25 * smooth / smooth.std()).astype(np.float32)


def box(top, left, side=20):
    mask = np.zeros(SHAPE, bool)
    mask[top : top + side, left : left + side] = True
    return mask


def fitted(scene, rng, noise=2, **options):
    """A masker that has seen a dark box cross the scene, and a frame of the empty scene."""
    frames = scene + noise * rng.standard_normal((13, *scene.shape))
    for k in range(12):
        frames[k, box(8 * k, 11 * k)] = 20
    return Masker.fit([(one, scene) for one in frames[:12]], **options), frames[12]


def overlap(found, truth):
    return (found & truth).sum() / (found | truth).sum()


@pytest.mark.parametrize("noise", [0, 2, 15])
@pytest.mark.parametrize("channels", [0, slice(1), slice(2), slice(3)])
def test_marks_an_object_and_nothing_else(scene, rng, noise, channels):
    scene = scene[..., channels]
    masker, frame = fitted(scene, rng, noise)
    assert not masker(frame, scene).any()
    frame[box(40, 90)] = 250
    assert overlap(masker(frame, scene), box(40, 90)) > 0.85


def test_restless_pixels_tolerate_more(scene, rng):
    noise = np.where(np.arange(SHAPE[1]) < 80, 1, 40)[:, None]
    masker, frame = fitted(scene, rng, noise)
    frame[box(40, 20)] += 35
    assert overlap(masker(frame, scene), box(40, 20)) > 0.85


def test_a_soft_shadow_is_left_out_but_a_colour_is_not(scene, rng):
    masker, frame = fitted(scene, rng)
    frame[box(10, 10)] *= 0.8
    frame[box(70, 90)] += [30, -30, 0]
    assert overlap(masker(frame, scene), box(70, 90)) > 0.85


def test_an_object_in_the_background_leaves_no_ghost(scene, rng):
    masker, frame = fitted(scene, rng)
    haunted = np.where(box(40, 90)[..., None], 10, scene)
    assert not masker(frame, haunted).any()


def test_small_holes_are_filled_and_large_ones_are_not(scene, rng):
    masker, frame = fitted(scene, rng)
    frame[box(10, 10) & ~box(15, 15, 10)] = 250
    frame[box(40, 70, 60) & ~box(50, 80, 40)] = 250
    mask = masker(frame, scene)
    assert mask[20, 20] and mask[45, 100] and not mask[70, 100]


def test_sensitivity_takes_in_fainter_objects(scene, rng):
    found = []
    for sensitivity in (0.5, 1, 2):
        masker, frame = fitted(scene, rng, sensitivity=sensitivity)
        for k, step in enumerate([12, 26, 60]):
            frame[box(40, 10 + 50 * k)] += step
        found.append(masker(frame, scene)[50, 20::50].tolist())
    assert found == [[False, False, True], [False, True, True], [True, True, True]]


def test_unobserved_pixels_are_never_marked(scene, rng):
    frames = scene + 5 * rng.standard_normal((10, *scene.shape))
    frames[0, box(40, 90)] = 250
    gaps = rng.random(frames.shape[:3]) < 0.1
    gaps[:, :30] = gaps[5:8] = True
    frames[gaps] = np.nan
    masker = Masker.fit((one, scene) for one in frames)
    masks = np.array([masker(frame, scene) for frame in frames])
    assert overlap(masks[0], box(40, 90) & ~gaps[0]) > 0.85
    assert not masks[1:].any() and not masks[gaps].any()


def test_two_frames_that_equal_their_low_rank_part_elsewhere(scene):
    frames = np.array([scene, scene])
    frames[1, box(40, 90)] = 250
    masker = Masker.fit((one, scene) for one in frames)
    assert not masker(frames[0], scene).any()
    assert overlap(masker(frames[1], scene), box(40, 90)) > 0.95


def test_a_large_frame_gives_the_same_mask_enlarged(scene, rng):
    def enlarged(image):
        return image.repeat(7, axis=0).repeat(7, axis=1)

    frames = scene + 2 * rng.standard_normal((2, *scene.shape), np.float32)
    frames[1, box(40, 90)] = 250
    masker = Masker.fit((enlarged(one), enlarged(scene)) for one in frames)
    assert overlap(masker(enlarged(frames[1]), enlarged(scene)), enlarged(box(40, 90))) > 0.9
