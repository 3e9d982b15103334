"""Real files, against what other libraries make of them."""

import cv2
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence
from reader_checks import assert_reads, load
from scipy.io import loadmat


@pytest.mark.parametrize(
    ("name", "count", "shape", "last_time"),
    [
        ("vtest.avi", 795, (576, 768, 3), 79.4),
        ("tree.avi", 68, (240, 320, 3), 29.53),
        ("car-detection.mp4", 377, (432, 768, 3), 30.08),
        ("escalator.avi", 198, (130, 160, 3), 13.13),
        ("iphone_rotated.mov", 66, (568, 320, 3), 2.17),
    ],
)
def test_videos(real_data, name, count, shape, last_time):
    path, positions = real_data / "videos" / name, [0, 1, count // 2, count - 1]
    got = load(path, positions)
    assert (got.source.count, got.source.shape, got.warnings) == (count, shape, [])
    assert got.times[-1] == pytest.approx(last_time, abs=0.01)
    capture, expected = cv2.VideoCapture(str(path)), []
    for number in range(count):
        assert capture.grab()
        if number in positions:
            expected.append(capture.retrieve()[1][..., ::-1])
    assert not capture.grab()
    # OpenCV converts by FFmpeg's quick method, which comes out a level or so darker.
    difference = np.abs(got.pixels - np.array(expected, np.int16))
    assert difference.mean() < 2 and (difference > 20).mean() < 1e-3


def test_gif(real_data):
    with Image.open(path := real_data / "formats" / "newtonscradle.gif") as image:
        frames = [np.array(frame.convert("RGB")) for frame in ImageSequence.Iterator(image)]
    assert_reads(path, np.array(frames))


@pytest.mark.parametrize("name", ["calcium_imaging.tif", "time-series.ome.tif"])
def test_tiff_stacks(real_data, name):
    assert_reads(real_data / "formats" / name, tifffile.imread(real_data / "formats" / name))


def test_matlab_stack(real_data):
    path = real_data / "formats" / "hall.mat"
    assert_reads(path, np.moveaxis(loadmat(path)["ImData"], 2, 0))


@pytest.mark.parametrize("name", ["Landscape_1.jpg", "Landscape_6.jpg"])
def test_exif_rotation(real_data, name):
    pixels = load(real_data / "formats" / name).pixels[0]
    upright = cv2.imread(str(real_data / "formats" / name))[..., ::-1]
    assert pixels.shape == (1200, 1800, 3) and np.abs(pixels - upright.astype(int)).mean() < 0.5


def test_pngsuite(real_data):
    folder = real_data / "formats" / "pngsuite"
    together = load(folder)
    assert (len(together.names), together.source.skipped, together.warnings) == (39, 1, [])
    for name, in_folder in zip(together.names, together.pixels, strict=True):
        flags = cv2.IMREAD_COLOR | cv2.IMREAD_ANYDEPTH
        expected = cv2.imread(str(folder / name), flags)[..., ::-1]
        alone = load(folder / name).pixels[0]
        assert alone.dtype == expected.dtype, name
        assert (np.atleast_3d(alone) == expected).all(), name
        assert (
            in_folder == expected * (65535 // np.iinfo(expected.dtype).max * np.uint16(1))
        ).all()


@pytest.mark.parametrize(
    ("name", "count", "skipped", "left_out"),
    [
        ("yaleB01", 65, 2, []),
        ("yaleB11", 60, 5, ["yaleB11_P00_Ambient.pgm"]),
        ("yale_subject02", 11, 0, []),
        ("clutter", 467, 0, []),
    ],
)
def test_faces(real_data, name, count, skipped, left_out):
    got = load(folder := real_data / "faces" / name)
    assert (got.source.count, len(got.names), got.source.skipped) == (count, count, skipped)
    assert all(odd in warning for odd, warning in zip(left_out, got.warnings, strict=True))
    for file, pixels in zip(got.names, got.pixels, strict=True):
        with Image.open(folder / file) as image:
            np.testing.assert_array_equal(pixels, np.array(image.convert("L")), strict=True)
