import os

import numpy as np
import pytest
import tifffile
from PIL import Image
from reader_checks import assert_reads, load, luma, noise, write_video

from rpca_cli.errors import InputError, ResourceError, UsageError
from rpca_cli.inputs import open_source
from rpca_cli.settings.schema import InputSettings
from rpca_cli.workers import Workers

CLIP = noise(6, 8, 12, 3)
HOLES = noise(6, 8, 12, seed=1) > 200


@pytest.fixture
def save(tmp_path):
    """Store frames as the kind of input that the name says; no suffix makes a folder."""

    def store(array, name="a.npy"):
        path = tmp_path / name
        if path.suffix == ".npy":
            np.save(path, array)
        elif path.suffix == ".tif":
            tifffile.imwrite(path, array)
        elif path.suffix == ".png":
            Image.fromarray(array).save(path)
        elif path.suffix == ".avi":
            write_video(path, array, "rawvideo", "bgr24")
        else:
            path.mkdir()
            for number, frame in enumerate(array):
                Image.fromarray(frame).save(path / f"{number}.png")
        return path

    return store


def area_mean(frames, height, width):
    """Exact area averaging: spread each pixel over a finer grid, then average blocks of it."""
    count, rows, columns = frames.shape[:3]
    fine = frames.astype(float).repeat(height, 1).repeat(width, 2)
    return np.nanmean(fine.reshape(count, height, rows, width, columns, *frames.shape[3:]), (2, 4))


@pytest.mark.parametrize("name", ["a.npy", "a.tif", "a.avi", "folder"])
class TestEveryKind:
    def test_gray_is_bt601(self, save, name):
        np.testing.assert_allclose(load(save(CLIP, name), gray=True).pixels, luma(CLIP), atol=0.51)

    def test_frames(self, save, name):
        path = save(CLIP, name)
        assert assert_reads(path, CLIP[-5:-1:2], frames="-5:-1:2").indices == [1, 3]
        assert_reads(path, CLIP[2:], frames="2:100")
        for nothing in "6:", "4:2", ":0":
            with pytest.raises(InputError, match=r"has 6 frames, and --frames .* selects none"):
                load(path, frames=nothing)

    def test_passes_are_independent(self, save, name):
        source = open_source(save(CLIP, name), InputSettings(), Workers(), pytest.fail)
        pairs = list(zip(source.read(), source.read(np.array([2, 3, 5, 6])), strict=False))
        np.testing.assert_array_equal(
            [[a.pixels, b.pixels] for a, b in pairs], CLIP[[[0, 2], [1, 3], [2, 5]]]
        )
        assert not list(source.read([]))

    def test_unreadable_file(self, save, name, monkeypatch):
        def denied(*_, **__):
            raise PermissionError

        path = save(CLIP, name)
        monkeypatch.setattr(type(path), "open", denied)
        with pytest.raises(ResourceError, match="permission denied"):
            load(path)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "i4", "f4", "f8"])
def test_gray_and_shrinking_keep_the_type(save, dtype):
    clip = noise(2, 8, 12, 3, dtype=dtype)
    path, tolerance = save(clip), 1e-5 if "f" in dtype else 0.52
    gray, small = load(path, gray=True).pixels, load(path, resize="5x3").pixels
    assert gray.dtype == small.dtype == dtype
    np.testing.assert_allclose(gray, luma(clip), atol=tolerance)
    spread = 1e-6 * np.abs(clip.astype(float)).max()
    np.testing.assert_allclose(small, area_mean(clip, 3, 5), atol=tolerance + spread)


@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_grey_stored_as_colour_is_unchanged_by_gray(save, dtype):
    grey = noise(2, 16, 16, dtype=dtype)
    assert_reads(save(grey[..., None].repeat(3, 3)), grey, gray=True)


def test_scale_and_many_channels(save):
    clip = noise(2, 8, 12, 6, dtype=float)
    np.testing.assert_allclose(
        load(save(clip), scale=0.25).pixels, area_mean(clip, 2, 3), atol=1e-6
    )
    assert load(save(clip), scale=0.001).source.shape == (1, 1, 6)


def test_enlarging_one_side_still_averages_the_other(save):
    stripes = np.array([[[0.0, 8.0], [0, 8], [0, 8], [16, 24]]])
    assert_reads(save(stripes), np.array([[[4.0, 6, 10, 12]]]), resize="4x1")


def test_nan_takes_no_part_in_shrinking(save):
    clip = np.where(HOLES, np.nan, CLIP[..., 0])
    clip[:, :2, :2] = np.nan
    with pytest.warns(RuntimeWarning, match="empty slice"):
        expected = area_mean(clip, 4, 6)
    np.testing.assert_allclose(load(save(clip), scale=0.5).pixels, expected)


@pytest.mark.parametrize("name", ["mask.png", "mask.npy", "mask.tif"])
def test_one_mask_for_all_frames(save, name):
    expected = np.where(HOLES[0, ..., None], np.float32("nan"), CLIP)
    source = assert_reads(save(CLIP), expected, missing=save(HOLES[0], name)).source
    assert (source.dtype, source.stored_dtype) == (np.float32, np.uint8)


def test_paint_of_any_colour_marks_the_whole_pixel(save):
    red = HOLES[0, ..., None] * np.array([255, 0, 0], np.uint8)
    unobserved = np.isnan(load(save(CLIP), missing=save(red, "mask.png")).pixels)
    assert (unobserved == HOLES[0, ..., None]).all()
    unobserved = np.isnan(load(save(CLIP), missing=save(red, "mask.npy")).pixels)
    assert (unobserved == (red != 0)).all()


@pytest.mark.parametrize("data", ["a.npy", "a.avi"])
@pytest.mark.parametrize("name", ["mask.npy", "mask.tif", "masks"])
@pytest.mark.parametrize("covers", [slice(None), slice(1, 6, 2)])
def test_a_mask_for_each_frame(save, data, name, covers):
    path, mask = save(CLIP, data), save(HOLES[covers], name)
    expected = np.where(HOLES[..., None], np.float32("nan"), CLIP)[1::2]
    assert_reads(path, expected, frames="1::2", missing=mask)
    got = load(path, positions=[2], frames="1::2", missing=mask)
    np.testing.assert_array_equal(got.pixels, expected[2:])


def test_mask_at_either_size(save):
    clip, small = np.full((2, 8, 12), 100, np.uint8), np.zeros((4, 6), bool)
    clip[:, :3, :2], small[0, 0] = 255, True
    expected = np.where(small, np.float32("nan"), np.full((2, 4, 6), 100, np.float32))
    assert_reads(save(clip), expected, scale=0.5, missing=save(clip[0] == 255, "mask.png"))
    got = load(save(clip), scale=0.5, missing=save(small, "mask.png"))
    assert (np.isnan(got.pixels) == small).all()


@pytest.mark.parametrize("name", ["mask.npy", "mask.png"])
def test_mask_of_a_matrix(save, name):
    matrix = noise(8, 12, dtype=float)
    expected = np.where(HOLES[0], np.nan, matrix).T[2:]
    assert_reads(save(matrix), expected, frames="2:", missing=save(HOLES[0], name))


@pytest.mark.parametrize(
    ("mask", "message"),
    [(HOLES[0].T, "measures 8x12.*mask of 12x8"), (HOLES[:4], "holds 4 masks for the 6 frames")],
)
def test_mask_that_does_not_fit(save, mask, message):
    with pytest.raises(InputError, match=rf"mask\.npy {message}"):
        load(save(CLIP), missing=save(mask, "mask.npy"))


def test_infinity_is_named_unless_it_is_masked(save):
    clip = noise(5, 8, 12, dtype=np.float32)
    clip[3, 2, 2] = -np.inf
    with pytest.raises(InputError, match=r"a\.npy: frame 3 holds infinite"):
        load(save(clip), scale=0.5)
    expected = np.where(np.isinf(clip), np.float32("nan"), clip)
    assert_reads(save(clip), expected, missing=save(np.isinf(clip), "mask.npy"))


@pytest.mark.parametrize("setting", [{"resize": "4x4"}, {"glob": "*"}, {"variable": "x"}])
def test_flags_that_do_not_apply(save, setting):
    with pytest.raises(UsageError, match=f"--{next(iter(setting))}"):
        load(save(HOLES[0]), **setting)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
def test_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "a.mp4")
    with pytest.raises(InputError, match="is a pipe"):
        load(tmp_path / "a.mp4")
