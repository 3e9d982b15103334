"""What each released format version stored must keep opening. Add samples; never edit one."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import rpca, summary

VERSIONS = sorted((Path(__file__).parent / "stored").iterdir())


@pytest.fixture(params=VERSIONS, ids=lambda path: path.name, autouse=True)
def stored(request, here):
    """`in/` was batched into `out/`, and 20 frames of `clip.npy` decomposed by three methods."""
    shutil.copytree(request.param, here, dirs_exist_ok=True)
    for path in Path("in").iterdir():
        os.utime(path, ns=(10**18, 10**18))


@pytest.mark.parametrize("method", ["ialm", "reaper", "track"])
def test_a_config_repeats_its_run_and_a_model_applies(method):
    expected = np.load(f"{method}/low_rank.npy")
    rpca("apply", method, "in/clip.npy", "--frames=:20", "--format=npy")
    assert np.median(np.abs(np.load("clip-apply/low_rank.npy") - expected)) < 3
    rpca("decompose", "in/clip.npy", "-c", f"{method}/config.yaml", "-o", method, "--force")
    assert summary(method)["method"] == method
    assert np.abs(np.load(f"{method}/low_rank.npy") - expected).mean() < 0.5


def test_a_tracker_carries_on():
    rpca(
        "decompose",
        "in/clip.npy",
        "--frames=20:",
        "--method=track",
        "--set=init=track",
        "--format=npy",
    )
    assert (
        np.abs(np.load("clip-track/low_rank.npy") - np.load("track/low_rank.npy")[-1]).mean() < 1.5
    )


def test_a_batch_finds_its_work_done():
    rows = json.loads(
        rpca("batch", "in", "-o", "out", "-c", "batch.yaml", "--dry-run", "--json").stdout
    )
    assert {row["input"]: row["status"] for row in rows} == {
        "bad.avi": "failed",
        "clip.npy": "done",
    }
