"""What a batch takes for an input."""

import json

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from helpers import moving_square, rpca, table

from rpca_cli.inputs import kinds

FRAMES = moving_square(6, (16, 20))[0]
USUAL = {"a.h5", "a.npz", "a.tif"}
SCIENCE = {"a.zarr", "cube.fits", "night"}


@pytest.fixture
def inputs(here):
    (here / "in/night").mkdir(parents=True)
    with h5py.File("in/a.h5", "w") as file:
        file["movie"] = FRAMES
    np.savez("in/a.npz", movie=FRAMES)
    np.savez("in/lens.npz", matrix=np.eye(3), rotation=np.eye(3))
    tifffile.imwrite("in/a.tif", FRAMES)
    zarr.create_array("in/a.zarr", data=FRAMES)
    fits.writeto("in/cube.fits", FRAMES)
    for number, frame in enumerate(FRAMES[:2]):
        fits.writeto(f"in/night/{number}.fits", frame)
    (here / "in/notes.csv").write_text("who,what\nme,nothing\n")
    (here / "in/night/log.txt").write_text("cloudy")


def due(*flags):
    rows = json.loads(rpca("batch", "in", "-o", "out", "--dry-run", "--json", *flags).stdout)
    return {row["input"] for row in rows}


def test_text_and_absent_extras_need_include(inputs, monkeypatch):
    assert due() == due("--include", "*") == USUAL | SCIENCE
    assert due("--include", "night") == {"night"}
    assert due("--include", "*.CSV", "--include", "lens.npz") == {"notes.csv", "lens.npz"}
    monkeypatch.setattr(kinds, "find_spec", lambda _: None)
    assert due() == USUAL
    assert due("--include", "cube.fits", "--include", "*.zarr") == {"cube.fits", "a.zarr"}


def test_they_run_once_and_variable_spares_a_tiff(inputs):
    flags = "--method=pca", "--write=mask", "--variable=movie", "--include=a.h5", "--include=a.tif"
    rpca("batch", "in", "-o", "out", *flags)
    assert [(row["input"], row["status"]) for row in table("out/batch.csv")] == [
        ("a.h5", "done"),
        ("a.tif", "done"),
    ]
    assert "done a" not in rpca("batch", "in", "-o", "out", *flags).output
