"""Results in HDF5, OME-Zarr, FITS and NIfTI, as their own libraries and as rpca read them."""

import json
import pickle
import resource
import signal
import tracemalloc
from fractions import Fraction

import h5py
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits
from helpers import moving_square, planted, rpca, run_rpca, summary, write_folder, write_video
from reader_checks import load

import rpca_cli
from rpca_cli.errors import InputError
from rpca_cli.imaging.geometry import CropTransform
from rpca_cli.inputs.calibration import MICRONS
from rpca_cli.outputs.formats import arrays
from rpca_cli.outputs.formats.layout import Layout
from rpca_cli.outputs.formats.stacks import Stack
from rpca_cli.outputs.plan import plan_outputs
from rpca_cli.pipeline import segments
from rpca_cli.resources import disk_estimate
from rpca_cli.settings.schema import OutputSettings

SUFFIXES = {"hdf5": ".h5", "zarr": ".zarr", "fits": ".fits", "nifti": ".nii"}
PARTS = "low_rank", "sparse", "mask"
FLAGS = "--method=pca", "--rank=1", "--mask=changes", "--write=low_rank,sparse,mask,model"
every_format = pytest.mark.parametrize("format", SUFFIXES)


def natively(path):
    """Return a file's array as its own library gives it."""
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return file[path.stem][:]
    if path.suffix == ".zarr":
        return zarr.open_group(path, mode="r")["0"][:]
    if path.suffix == ".nii":
        return np.asanyarray(nibabel.load(path, mmap=False).dataobj)
    with fits.open(path, memmap=False) as file:
        file.verify("exception")
        return file[0].data


def written(here, source, format, *flags):
    """Decompose, check `load` against the same run in npy, and return the low-rank file."""
    rpca("decompose", source, *FLAGS, *flags, "--format=npy", "-o", "plain")
    rpca("decompose", source, *FLAGS, *flags, f"--format={format}", "-o", "out")
    for part in PARTS:
        found, expected = (getattr(rpca_cli.load(one), part) for one in ("out", "plain"))
        np.testing.assert_array_equal(np.asarray(found), np.asarray(expected), strict=True)
    return here / f"out/low_rank{SUFFIXES[format]}"


def in_microns(scale):
    return np.multiply([*scale.pixel, scale.spacing or 0], MICRONS[scale.unit])


@every_format
@pytest.mark.parametrize("channels", [(), (3,), (5,)])
def test_frames_with_holes(here, format, channels):
    frames = moving_square(12, (24, 32, *channels), noise=1)[0].astype(np.float32)
    frames[3, :4] = np.nan
    np.save("a.npy", frames)
    path = written(here, "a.npy", format, "--method=gauss-newton")
    expected = np.load("plain/low_rank.npy")
    back = load(path)
    np.testing.assert_array_equal(back.pixels, expected, strict=True)
    assert not back.warnings and not back.source.assumed
    assert back.source.calibration.channels == ("",) * 5 * (channels == (5,))
    assert back.times == [None] * 12 and back.source.calibration.pixel is None
    if format == "nifti":
        expected = expected.swapaxes(0, 2)[:, :, None]
    elif format != "hdf5" and channels:
        expected = np.moveaxis(expected, 3, 1)
    np.testing.assert_array_equal(natively(path), expected)
    mask = natively(path.with_stem("mask"))
    assert mask.dtype == np.uint8 and mask.sum() == np.load("plain/mask.npy").sum() > 0
    stack = rpca_cli.load("out").low_rank
    np.testing.assert_array_equal(stack[[7, 2]], back.pixels[[7, 2]])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(stack))[5], back.pixels[5])


@every_format
def test_scale_channels_and_interval_follow_the_preparation(here, format):
    frames = np.moveaxis(moving_square(12, (24, 32, 2), noise=1)[0], 3, 1)
    stated = {"axes": "TCYX", "TimeIncrement": 0.25, "Channel": {"Name": ["α", "RFP"]}}
    stated |= {"PhysicalSizeX": 0.2, "PhysicalSizeY": 0.5}
    tifffile.imwrite("a.ome.tif", frames, metadata=stated)
    path = written(here, "a.ome.tif", format, "--frames=2::2", "--crop=8,4,24,20", "--resize=8x10")
    back = load(path)
    scale = back.source.calibration
    assert (scale.channels, back.times) == (("α", "RFP"), [0, 0.5, 1, 1.5, 2])
    assert in_microns(scale)[:2] == pytest.approx([1, 0.6])
    assert load(path.with_stem("mask")).source.calibration.pixel == scale.pixel
    first = [0.5, 4.5 * 0.5, 9 * 0.2]  # the time, and the centre of the first pixel
    if format == "hdf5":
        with h5py.File(path) as file:
            dims = file["low_rank"].dims
            assert [one.label for one in dims] == ["t", "y", "x", "c"]
            assert [dims[at][0][0] for at in range(3)] == pytest.approx(first)
            assert np.diff(dims[2][0]) == pytest.approx(0.6)
            assert file.attrs["rpca_format_version"] == 1
    elif format == "zarr":
        stated = zarr.open_group(path, mode="r").attrs
        [image] = stated["ome"]["multiscales"]
        assert [one["type"] for one in image["axes"]] == ["time", "channel", "space", "space"]
        steps, shift = image["datasets"][0]["coordinateTransformations"]
        assert steps["scale"] == pytest.approx([0.5, 1, 1, 0.6])
        assert shift["translation"] == pytest.approx([first[0], 0, *first[1:]])
        assert stated["rpca_format_version"] == 1
    elif format == "fits":
        header = fits.getheader(path)
        assert [header[f"CRVAL{at}"] for at in (4, 2, 1)] == pytest.approx(first)
        assert header["RPCAVERS"] == 1
    else:
        header = nibabel.load(path).header
        assert header.get_zooms() == pytest.approx([0.6, 1, 1, 0.5, 1])
        assert (header.get_xyzt_units(), header["toffset"]) == (("micron", "sec"), 0.5)
        assert header["sform_code"] == header["qform_code"] == 0


def test_in_hdf5_an_axis_of_unknown_scale_has_the_indices_of_the_source(here):
    np.save("a.npy", moving_square(8, noise=1)[0])
    path = written(here, "a.npy", "hdf5", "--frames=1::3", "--crop=8,4,3,2")
    with h5py.File(path) as file:
        scales = [axis[0][:].tolist() for axis in file["low_rank"].dims]
    assert scales == [[1, 4, 7], [4, 5], [8, 9, 10]]
    back = load(path)
    assert (back.source.fps, back.source.calibration.pixel) == (None, None)


@every_format
def test_uneven_times_are_kept(here, format):
    times = [0, 0.1, 0.2, 0.7, 0.8, 2, 2.1, 1e5 / 3]
    with h5py.File("a.h5", "w") as file:
        file["movie"], file["time"] = moving_square(8, noise=1)[0], times
        file["time"].attrs["units"] = "s"
        file["time"].make_scale()
        file["movie"].dims[0].attach_scale(file["time"])
    assert load(written(here, "a.h5", format)).times == pytest.approx(times, abs=1e-9)


@every_format
@pytest.mark.parametrize(
    ("flag", "times", "slices", "spacing"),
    [
        ("--frames=::1", 4, 6, 3),
        ("--frames=1:6:2", 1, 3, 6),
        ("--select=t=2", 1, 6, 3),
        ("--frames=1::12", 2, 1, None),
        ("--frames=1:9:1", 8, 1, None),  # These are not whole volumes.
    ],
)
def test_volumes_keep_their_axes(here, format, flag, times, slices, spacing):
    frames = moving_square(24, (20, 22), noise=1)[0].reshape(4, 6, 20, 22)
    stated = {"axes": "TZYX", "finterval": 2, "spacing": 3, "unit": "um"}
    tifffile.imwrite("a.tif", frames, imagej=True, resolution=(2, 2), metadata=stated)
    path = written(here, "a.tif", format, flag)
    stored = natively(path).T if format == "nifti" else natively(path)
    expected = np.load("plain/low_rank.npy").reshape(times, slices, 20, 22)
    np.testing.assert_array_equal(stored.squeeze(), expected.squeeze(), strict=format != "fits")
    back = load(path, frames="::1")
    assert back.source.calibration.depth == (times == 1)
    if spacing:
        assert in_microns(back.source.calibration) == pytest.approx([0.5, 0.5, spacing])
    if times in (2, 4):
        assert back.times == np.repeat(np.arange(times) * 8 / times, slices).tolist()


@every_format
def test_a_section_has_the_slices_spacing_as_its_height(here, format):
    frames = moving_square(6 * 20, (20, 22), noise=1)[0].reshape(6, 20, 20, 22)
    stated = {"axes": "TZYX", "spacing": 3, "unit": "um"}
    tifffile.imwrite("a.tif", frames, imagej=True, resolution=(2, 4), metadata=stated)
    assert load(written(here, "a.tif", format, "--select=y=3")).source.calibration.pixel == (3, 0.5)


@every_format
@pytest.mark.parametrize("axes", ["TX", "XT"])
def test_a_table_keeps_its_orientation(here, format, axes, monkeypatch):
    monkeypatch.setattr(Layout, "band_frames", 7)
    np.savetxt("a.csv", planted(30, 20, 1)[0], delimiter=",")
    path = written(here, "a.csv", format, f"--axes={axes}")
    np.testing.assert_array_equal(natively(path), np.load("plain/low_rank.npy"))
    back = load(path)
    assert (back.source.kind, back.source.by_rows, back.warnings) == ("matrix", axes == "TX", [])


@every_format
@pytest.mark.parametrize("channels", [(), (3,)])
def test_a_single_picture(here, format, channels):
    folder = write_folder(here / "in", moving_square(1, (24, 32, *channels), noise=1)[0])
    back = load(written(here, folder / "in000.png", format)).source
    assert (back.kind, back.shape) == ("image", (24, 32, *channels))


@every_format
def test_segments_join_into_one_array(here, format, monkeypatch):
    monkeypatch.setattr(segments, "LENGTH", 20)
    monkeypatch.setattr(segments, "_MARGIN", 4)
    video = write_video(here / "a.mkv", moving_square(60, (24, 32, 3), noise=1)[0])
    joined = []
    monkeypatch.setattr(Stack, "shelve", lambda _, block, names: joined.append(names) or block)
    path = written(here, video, format, "--method=scene", "--window=20", "--threads=1")
    assert joined and load(path).times == pytest.approx(np.arange(60) / 10)


def writer_of(format, path, count, shape):
    layout = Layout("frames", shape, count, numbers=range(count), view=CropTransform.whole(shape))
    return arrays.ARRAY_FORMATS[format].writer()(path, layout, np.asarray, 1)


@every_format
@pytest.mark.parametrize("channels", [(), (3,)])
def test_a_video_that_ends_early(here, format, channels, monkeypatch):
    monkeypatch.setattr(Layout, "band_frames", 4)
    frames = np.random.default_rng(0).random((9, 5, 6, *channels))
    stack = writer_of(format, here / "sparse", 20, frames.shape[1:])
    for block in np.split(frames, [3, 8]):
        stack.append(block, [])
    stack.finish(np.arange(9) / 4)
    stack.close()
    back = load(here / f"sparse{SUFFIXES[format]}")
    np.testing.assert_array_equal(back.pixels, frames, strict=True)
    assert back.source.fps == 4


@every_format
def test_memory_does_not_grow_with_the_frames(here, format):
    frame = np.ones((1, 256, 256), np.float32)
    stack = writer_of(format, here / "sparse", 160, frame.shape[1:])
    stack.append(frame, [])
    tracemalloc.start()
    for _ in range(159):
        stack.append(frame, [])
    stack.finish(range(160))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    stack.close()
    assert peak < 160 * frame.nbytes / 5


def test_an_axis_too_long_for_nifti_1(here):
    stack = writer_of("nifti", here / "sparse", 40_000, (2, 3))
    stack.append(np.ones((40_000, 2, 3), np.float32), [])
    stack.finish(np.arange(40_000) / 3)
    stack.close()
    assert natively(here / "sparse.nii").shape == (3, 2, 1, 40_000)


@every_format
def test_apply_batch_and_evaluate(here, format, in_process):
    frames, _, masks = moving_square(12, (24, 32, 3), noise=1)
    video = write_video(here / "in/a.mkv", frames, Fraction(10))
    path = written(here, video, format)
    assert load(path).source.fps == 10
    truth = write_folder(here / "truth", masks * np.uint8(255))
    scores = [rpca("evaluate", one, truth).output for one in ("out", "plain")]
    assert scores[0] == scores[1]
    rpca("apply", "out", video, f"--format={format}", "-o", "applied")
    rpca("batch", "in", *FLAGS, f"--format={format}", "-o", "all")
    for result in here / "applied", next(here.glob("all/a*")):
        assert load(result / path.name).pixels.shape == frames.shape


@pytest.mark.parametrize("format", ["zarr", "fits", "nifti"])
@pytest.mark.parametrize("command", [("decompose", "in/a.npy"), ("batch", "in")])
def test_a_missing_library_is_named_before_any_work(here, format, command, monkeypatch):
    monkeypatch.setattr(arrays, "installed", lambda _: False)
    (here / "in").mkdir()
    np.save("in/a.npy", moving_square()[0])
    said = rpca(*command, f"--format={format}", "-o", "out", status=1).output
    assert "extra `science`" in said and [one.name for one in here.iterdir()] == ["in"]


@every_format
@pytest.mark.slow
def test_a_write_that_fails_leaves_nothing(here, format):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    np.save("a.npy", moving_square(60, noise=5)[0])
    done = run_rpca("decompose", "a.npy", *FLAGS, f"--format={format}", preexec_fn=limit)
    assert done.returncode == 1 and "File too large" in done.stderr, done.stderr
    assert "Traceback" not in done.stderr and [one.name for one in here.iterdir()] == ["a.npy"]


@every_format
def test_the_disk_estimate(here, format):
    np.save("a.npy", moving_square(40, (64, 64), noise=1)[0])
    path = written(here, "a.npy", format)
    files = [one for one in path.parent.rglob("*") if SUFFIXES[format] in str(one)]
    size = sum(one.stat().st_size for one in files if one.is_file())
    source = load(here / "a.npy").source
    plan = plan_outputs(source, OutputSettings(format=format))
    assert disk_estimate.least_bytes(plan, 64 * 64) < size
    assert disk_estimate._likely_bytes(plan, source) == pytest.approx(size, rel=0.25)


def test_replacing_a_zarr_result_keeps_only_what_the_user_added(here):
    np.save("a.npy", moving_square(noise=1)[0])
    path = written(here, "a.npy", "zarr")
    assert not any("/c/" in name for name in summary("out")["files"])
    zarr.open_group(path).create_array("labels", data=np.ones((2, 2)))
    rpca("decompose", "a.npy", *FLAGS, "--format=zarr", "--frames=:9", "-o", "out", "--force")
    assert not list(here.glob("out/**/*kept*"))
    assert zarr.open_group(path)["labels"][:].sum() == 4
    assert rpca_cli.load("out").low_rank.shape == (9, 33, 45)


@every_format
def test_a_newer_or_altered_result_is_refused(here, format):
    np.save("a.npy", moving_square(noise=1)[0])
    written(here, "a.npy", format)
    stated = summary("out")
    (here / "out/run.json").write_text(json.dumps(stated | {"frames": 31}))
    with pytest.raises(InputError, match="damaged"):
        rpca_cli.load("out").low_rank[0]
    (here / "out/run.json").write_text(json.dumps(stated | {"array_version": 2}))
    with pytest.raises(InputError, match="newer"):
        rpca_cli.load("out")
