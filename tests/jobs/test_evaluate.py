import json
import shutil

import imageio.v3 as iio
import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner
from helpers import moving_square, rpca, write_folder, write_video

from rpca_cli.cli.evaluate import command
from rpca_cli.errors import InputError
from rpca_cli.jobs.evaluate import evaluate

LABELS = np.array([[255, 255, 255, 0, 0, 0], [50, 50, 85, 170, 0, 0]], np.uint8)
MASK = np.array([[255, 255, 0, 255, 0, 0], [255, 0, 255, 255, 0, 0]], np.uint8)


def numbered(folder, prefix, frames, first=1):
    names = [f"{prefix}{first + k:06d}.png" for k in range(len(frames))]
    return write_folder(folder, frames, names)


@pytest.fixture
def pair(tmp_path):
    numbered(tmp_path / "scene/groundtruth", "gt", [LABELS] * 3)
    return numbered(tmp_path / "masks", "bin", [MASK] * 3), tmp_path / "scene"


def test_scores_equal_a_count_by_hand(pair):
    done = CliRunner().invoke(command, [*map(str, pair), "--json"])
    assert json.loads(done.output) == {
        "frames": 3,
        "precision": 2 / 4,
        "recall": 2 / 3,
        "f_measure": 4 / 7,
        "wrong_fraction": 3 / 10,
        "true_positives": 6,
        "false_positives": 6,
        "false_negatives": 3,
        "true_negatives": 15,
    }
    text = CliRunner().invoke(command, list(map(str, pair))).output
    assert "F-measure     0.5714" in text and "30.000%" in text


@pytest.mark.parametrize("inner", ["", "groundtruth"])
def test_regions_of_interest_in_space_and_time(pair, inner):
    masks, scene = pair
    iio.imwrite(scene / "ROI.bmp", np.array([[255] * 6, [0] * 6], np.uint8))
    (scene / "temporalROI.txt").write_text("2 3\n")
    (masks / "bin000001.png").unlink()
    scores = evaluate(masks, scene / inner)
    assert (scores["frames"], scores["false_positives"], scores["true_negatives"]) == (2, 2, 4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_the_range_as_an_editor_saves_it(pair, encoding):
    (pair[1] / "temporalROI.txt").write_bytes("2\xa03\r\n".encode(encoding))
    assert evaluate(*pair)["frames"] == 2


def test_a_selection_of_frames_is_scored_on_those_alone(here):
    frames, _, masks = moving_square(20, noise=1)
    np.save("clip.npy", frames)
    numbered(here / "truth", "gt", masks[:14] * np.uint8(255))
    decompose = ("decompose", "clip.npy", "--method=ialm", "--write=mask", "-o", "out", "--force")
    rpca(*decompose, "--frames=4::2")
    iio.imwrite("out/mask/my notes.png", MASK)
    scores = evaluate(here / "out", here / "truth")
    assert (scores["frames"], scores["labelled_frames"]) == (5, 14) and scores["f_measure"] > 0.9
    assert "5 of the 14 labelled" in rpca("evaluate", "out", "truth").stdout
    row = rpca("compare", "clip.npy", "--methods=ialm", "--frames=4::2", "--truth=truth", "--json")
    assert json.loads(row.stdout)["methods"][0]["f_measure"] == scores["f_measure"]

    rpca(*decompose, "--frames=14:")
    assert "no selected frame is labelled" in rpca("evaluate", "out", "truth", status=1).stderr
    np.save("clip.npy", frames[:9])  # A clip that falls short is no selection.
    rpca(*decompose)
    assert "5 of the 14 labelled frames" in rpca("evaluate", "out", "truth", status=1).stderr


def test_empty_masks_have_no_precision(pair):
    masks, scene = pair
    for path in masks.iterdir():
        iio.imwrite(path, 0 * MASK)
    scores = evaluate(masks, scene)
    assert (scores["precision"], scores["recall"], scores["f_measure"]) == (None, 0, 0)


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("masks/bin000002.png", None, "1 of the 3 labelled frames have no mask"),
        ("masks/bin000002.png", MASK[:, :4], "--resize 6x2"),
        ("masks/other2.png", MASK, "same frame number"),
        ("masks/bin000002.png", "not a picture", "bin000002.png"),
        ("scene/groundtruth/gt000002.png", LABELS // 255, "255 for the foreground"),
        ("scene/ROI.bmp", MASK[:, :4], "ROI.bmp is 4x2"),
        ("scene/ROI.bmp", 0 * MASK, "no pixel is scored"),
        ("scene/temporalROI.txt", "1 4", "no labels for frame 4"),
        ("scene/temporalROI.txt", "0 3", "no labels for frame 0"),
        ("scene/temporalROI.txt", "3 1", "first and last"),
    ],
)
def test_what_does_not_pair_up_is_an_error(pair, tmp_path, name, content, words):
    path = tmp_path / name
    if content is None:
        path.unlink()
    elif isinstance(content, str):
        path.write_text(content)
    else:
        iio.imwrite(path, content)
    with pytest.raises(InputError, match=words):
        evaluate(*pair)


def test_a_missing_folder_is_named(pair):
    shutil.rmtree(pair[1])
    with pytest.raises(InputError, match="scene: No such file"):
        evaluate(*pair)


@pytest.mark.parametrize(
    ("kind", "format"),
    [("folder", "png"), ("folder", "npy"), ("video", "png"), ("video", "tiff"), ("video", "mp4"),
     ("matlab", "npy")],
)  # fmt: skip
def test_results_pair_by_frame_number(tmp_path, kind, format):
    frames, _, masks = moving_square(20, (34, 46, 3), noise=1)
    first = 101 if kind == "folder" else 1
    if kind == "folder":
        source = numbered(tmp_path / "input", "in", frames, first)
    elif kind == "video":
        source = write_video(tmp_path / "clip.mkv", frames)
    else:
        scipy.io.savemat(source := tmp_path / "clip.mat", {"frames": np.moveaxis(frames, 0, -1)})
    truth = numbered(tmp_path / "truth", "gt", masks[5:] * np.uint8(255), first + 5)
    result = tmp_path / "result"
    rpca("decompose", source, "-o", result, "--frames", "3:", "--format", format, "--write", "mask")
    scores = evaluate(result, truth)
    assert scores["frames"] == 15
    assert scores["f_measure"] > 0.9  # the square jumps, so a slip of one frame scores under 0.1


def test_a_result_without_masks_says_how_to_get_them(pair, tmp_path):
    source = write_folder(tmp_path / "input", moving_square(4)[0])
    rpca("decompose", source, "-o", tmp_path / "result", "--write", "model")
    with pytest.raises(InputError, match="--write"):
        evaluate(tmp_path / "result", pair[1])
