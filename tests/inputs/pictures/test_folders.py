import subprocess
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image
from reader_checks import assert_reads, keep_start, load, noise

from rpca_cli.errors import InputError
from rpca_cli.inputs.kinds import is_image_file, kind_of_name
from rpca_cli.inputs.probe import is_stack_file

FRAMES = noise(10, 12, 16)
NAMES = [f"{number}.png" for number in range(10)]


def fill(folder, names=NAMES, frames=FRAMES):
    for name, frame in zip(names, frames, strict=False):
        Image.fromarray(frame).save(folder / name, "PNG")
    return folder


@pytest.mark.parametrize(
    "names",
    [
        ["frame1.png", "Frame2.PNG", "frame10.Png", "frame011.png", "frame100.png"],
        ["shot.png", "shot (2).png", "shot (10).png"],
        ["subject02.happy", "subject02.sad", "subject10.happy", "untitled"],
        ["scan.1", "scan.2", "scan.10"],
        ["t0s.png", "t0.125s.png", "t0.25s.png", "t0.5s.png", "t1s.png"],
        ["9.5.png", "9.75.png", "10.0.png", "10.25.png", "10.5.png"],
        ["cam1.7.png", "cam1.14.png", "cam1.21.png"],
        ["1.9.png", "1.10.png", "1.11.png", "2.1.png"],
        ["img.5.png", "img.15.png", "img.25.png"],
        ["a.jpg", "a.png", "b.png"],
        ["12:30 %d.png", "кадр 2.png", "кадр 10.png"],
    ],
)
def test_natural_order(tmp_path, names):
    got = assert_reads(fill(tmp_path, names), FRAMES[: len(names)])
    assert (got.source.kind, got.names) == ("images", names)
    assert load(tmp_path / "*").names == names


@pytest.mark.parametrize(
    ("stems", "doubt"),
    [
        (["t-10", "t-5", "t0", "t5"], "negative"),
        (["cam-1_z=-0.5", "cam-1_z=+0.0", "cam-1_z=+0.5"], "negative"),
        (["IMG_9998", "IMG_9999", "IMG_0001", "IMG_0002"], "started again"),
        (["f-998", "f-999", "f-000"], "started again"),
    ],
)
def test_numbers_that_argue_against_natural_order_are_doubted(tmp_path, stems, doubt):
    fill(tmp_path, [f"{stem}.png" for stem in stems])
    assert doubt in load(tmp_path).warnings[0]


@pytest.mark.parametrize(
    "stems",
    [
        ["f-1", "f-2", "f-10"],
        ["f000", "f333", "f666", "f999"],
        ["f001_az-35", "f002_az+10", "f003_az-20"],
        ["f001", "f002", "f900", "f901"],
    ],
)
def test_dashes_strides_and_gaps_are_not_doubted(tmp_path, stems):
    assert not load(fill(tmp_path, [f"{stem}.png" for stem in stems])).warnings


def test_other_files_are_skipped_and_counted(tmp_path):
    lookalikes = ["._1.png", ".2.png", "3.png.bad", "4.png~", "clip.THM", "raw.dng"]
    fill(tmp_path, lookalikes)
    for name in "Thumbs.db", ".DS_Store", "notes.txt", "README", "clip.mp4":
        (tmp_path / name).write_text("P1 and BMW are how some notes begin")
    (tmp_path / "results.png").mkdir()
    assert assert_reads(fill(tmp_path), FRAMES).source.skipped == 11


def test_glob_and_frames(tmp_path):
    fill(tmp_path, [f"{kind}{n}.PNG" for kind in ("gt", "in") for n in range(5)])
    got = assert_reads(tmp_path, FRAMES[6::2], glob="in*.png", frames="1::2")
    assert (got.indices, got.names, got.source.skipped) == ([1, 3], ["in1.PNG", "in3.PNG"], 0)
    with pytest.raises(InputError, match=r"matches --glob '\*.jpg'.*gt0.PNG"):
        load(tmp_path, glob="*.jpg")


@pytest.mark.parametrize("share", [0, 0.02, 0.6])
def test_damaged_image_is_named(tmp_path, share):
    keep_start(fill(tmp_path) / "7.png", share)
    with pytest.raises(InputError, match=r"7\.png (is damaged|is empty|cannot be read)"):
        load(tmp_path)
    assert_reads(tmp_path, FRAMES[:7], frames=":7")


def test_a_few_of_another_size_are_left_out(tmp_path):
    fill(fill(tmp_path), ["0.png", "4.png"], noise(2, 40, 20))
    got = load(tmp_path)
    np.testing.assert_array_equal(got.pixels, np.delete(FRAMES, [0, 4], axis=0))
    assert (got.source.count, got.indices) == (8, [1, 2, 3, 5, 6, 7, 8, 9])
    assert len(got.warnings) == 1 and "left out 0.png, 4.png: not 16x12" in got.warnings[0]
    got = load(tmp_path, resize="16x12")
    assert len(got.pixels) == 10 and "stretched 0.png, 4.png" in got.warnings[0]


def test_a_thorough_mix_asks_for_resize(tmp_path):
    fill(tmp_path, frames=[FRAMES[k].repeat(k + 1, 0).repeat(k + 1, 1) for k in range(4)])
    with pytest.raises(InputError, match=r"4 sizes.*--resize 16x12"):
        load(tmp_path)
    assert_reads(tmp_path, FRAMES[:4], resize="16x12")


def test_grey_with_colour_and_eight_bits_with_sixteen(tmp_path):
    colour, deep = noise(12, 16, 3), noise(12, 16, dtype=np.uint16)
    fill(tmp_path, frames=[FRAMES[0], colour, deep])
    stretched = FRAMES[0].astype(np.uint16) * 257
    expected = [np.dstack([stretched] * 3), colour.astype(np.uint16) * 257, np.dstack([deep] * 3)]
    assert_reads(tmp_path, np.array(expected))
    np.testing.assert_array_equal(load(tmp_path, gray=True).pixels[::2], [stretched, deep])


def test_floats_with_integers_have_no_common_scale(tmp_path):
    tifffile.imwrite(fill(tmp_path) / "x.tif", noise(12, 16, dtype=np.float32))
    with pytest.raises(InputError, match=r"float32 and uint8.*x\.tif"):
        load(tmp_path)


@pytest.mark.parametrize("name", ["clip.mp4", "day1/"])
def test_videos_and_subfolders_point_to_batch(tmp_path, name):
    (tmp_path / name).mkdir() if name.endswith("/") else (tmp_path / name).write_bytes(b"x")
    with pytest.raises(InputError, match="rpca batch"):
        load(tmp_path)


def test_stacks_in_a_folder_are_never_taken_for_frames(tmp_path):
    tifffile.imwrite(tmp_path / "all.tif", FRAMES)
    with pytest.raises(InputError, match=r"all\.tif.*rpca batch"):
        load(tmp_path)
    got = load(fill(tmp_path))
    np.testing.assert_array_equal(got.pixels, FRAMES)
    assert "left out all.tif" in got.warnings[0]


def test_photos_that_cannot_be_read_are_not_passed_over_in_silence(tmp_path):
    (tmp_path / "10.JXL").write_bytes(b"x")
    with pytest.raises(InputError, match=r"10\.JXL, export it"):
        load(tmp_path)
    assert "left out 10.JXL" in load(fill(tmp_path)).warnings[0]


def test_empty_folder_and_missing_file(tmp_path):
    with pytest.raises(InputError, match="is empty"):
        load(tmp_path)
    with pytest.raises(InputError, match=r"a\.mp4 does not exist"):
        load(tmp_path / "a.mp4")


def test_kinds(tmp_path):
    names = ["a.MP4", "a.gif", "a.npy", "a.mat", "a.JPG", "a.ome.tif", "._a.mp4", "a.txt", "a"]
    kinds = ["video", "video", "stack", "stack", "image", "tiff", None, None, None]
    assert [kind_of_name(name) for name in names] == kinds
    assert is_image_file(fill(tmp_path, ["a.happy"]) / "a.happy")
    tifffile.imwrite(tmp_path / "stack.tif", FRAMES[:3], photometric="minisblack")
    tifffile.imwrite(tmp_path / "rgb.tif", noise(8, 8, 3))
    assert [is_stack_file(tmp_path / f"{n}.tif") for n in ("stack", "rgb", "absent")] == [1, 0, 0]


def test_libraries_are_imported_only_when_needed(tmp_path):
    np.save(tmp_path / "a.npy", FRAMES)
    script = """
import pathlib, sys
import rpca_cli.inputs.kinds
assert "numpy" not in sys.modules
from rpca_cli.inputs import open_source
from rpca_cli.settings.schema import InputSettings
from rpca_cli.workers import Workers
list(open_source(pathlib.Path(sys.argv[1]), InputSettings(), Workers(), print).read())
assert not {"av", "cv2", "PIL", "tifffile", "scipy.io", "natsort", "h5py"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.npy"], check=True)
