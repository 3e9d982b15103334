"""What HDF5, NWB and Zarr say about their values and axes, in attributes and coordinates."""

import base64

import h5py
import numpy as np
import pytest
import zarr
from reader_checks import assert_reads, load, noise
from scipy.io import netcdf_file

from rpca_cli.errors import InputError

STACK = (noise(5, 6, 8) // 2).astype(np.int16)
GAPS = noise(5, 6, 8, seed=1) < 20


def write(folder, kind, values, names=None, coordinates=(), fill=None, **attributes):
    """Write an array as netCDF-4 or xarray would. `coordinates` are (name, values, attributes)."""
    if kind == "hdf5":
        with h5py.File(path := folder / "a.nc", "w") as file:
            data = file.create_dataset("data", data=values, fillvalue=fill)
            data.attrs.update(attributes)
            for name, numbers, stated in coordinates:
                file.create_dataset(name, data=numbers).make_scale(name)
                file[name].attrs.update(stated)
                data.dims[names.index(name)].attach_scale(file[name])
            for axis, name in zip(data.dims, () if coordinates else names or (), strict=False):
                axis.label = name
        return path
    group = zarr.open_group(path := folder / "a.zarr", mode="w", zarr_format=int(kind[-1]))
    named = {"dimension_names": names} if kind == "zarr3" else {}
    attributes |= {"_ARRAY_DIMENSIONS": names} if names and not named else {}
    group.create_array("data", data=values, fill_value=fill or 0, attributes=attributes, **named)
    for name, numbers, stated in coordinates:
        group.create_array(name, data=np.array(numbers), attributes=stated)
    return path


each_kind = pytest.mark.parametrize("kind", ["hdf5", "zarr2", "zarr3"])


@each_kind
@pytest.mark.parametrize(
    ("dtype", "mark", "stated"),
    [
        ("i2", -32767, {"_FillValue": -32767}),
        ("f4", 9.96921e36, {"_FillValue": 9.96921e36}),
        (">f4", -99.9, {"missing_value": [-1, -99.9]}),
        ("u1", 255, {"_FillValue": 255}),
        ("i2", -9999, {"fill": -9999}),
        ("i2", 3000, {"valid_range": [0, 200]}),
        ("f4", -5, {"valid_min": 0}),
    ],
)
def test_fill_values_are_missing(tmp_path, kind, dtype, mark, stated):
    path = write(tmp_path, kind, np.where(GAPS, np.float64(mark), STACK).astype(dtype), **stated)
    got = assert_reads(path, np.where(GAPS, np.float32("nan"), STACK))
    assert "are missing data" in got.source.assumed[0]


def test_xarray_writes_a_fill_value_as_text(tmp_path):
    text = base64.b64encode(np.float64(-1).tobytes()).decode()
    path = write(tmp_path, "zarr3", np.where(GAPS, -1.0, STACK), _FillValue=text)
    assert_reads(path, np.where(GAPS, np.nan, STACK))


@each_kind
def test_packed_values_are_unpacked_after_masking(tmp_path, kind):
    stated = {"scale_factor": 0.25, "add_offset": 270, "_FillValue": -1}
    path = write(tmp_path, kind, np.where(GAPS, -1, STACK), **stated)
    assert_reads(path, np.float32(np.where(GAPS, np.nan, STACK / 4 + 270)))


def test_packing_keeps_its_precision_and_sign(tmp_path):
    path = write(tmp_path, "hdf5", STACK, scale_factor=1e-3, add_offset=1e6)
    assert_reads(path, STACK * 1e-3 + 1e6)
    path = write(tmp_path, "hdf5", np.int8(STACK + 100), _Unsigned="true")
    assert_reads(path, np.float32(STACK + 100))


@each_kind
def test_attributes_that_change_nothing_keep_the_type(tmp_path, kind):
    path = write(tmp_path, kind, STACK, ["time", "y", "x"], scale_factor=1, add_offset="none")
    assert assert_reads(path, STACK).source.assumed == []


@each_kind
@pytest.mark.parametrize(
    "names", ["band y x", "lat lon level", "x energy y", "rows columns frames", "a b time"]
)
def test_axes_go_by_their_labels(tmp_path, kind, names):
    order = {"band": (0, 1, 2), "x": (2, 0, 1)}.get(names.split()[0], (1, 2, 0))
    assert_reads(write(tmp_path, kind, STACK.transpose(order), names.split()), STACK)


@each_kind
@pytest.mark.parametrize("unit", ["minutes since 2001-01-01", "min"])
def test_coordinates_give_the_axes_times_and_scale(tmp_path, kind, unit):
    coordinates = [
        ("north", -2.0 * np.arange(6), {"axis": "Y", "units": "mm"}),
        ("east", 0.5 * np.arange(8), {"axis": "X", "units": "mm"}),
        ("step", [10, 11, 12, 20, 21], {"units": unit}),
    ]
    path = write(tmp_path, kind, STACK.T, ["east", "north", "step"], coordinates)
    got = assert_reads(path, STACK)
    assert (got.times, got.source.calibration.pixel) == ([0, 60, 120, 600, 660], (2000, 500))


def test_chunks_that_were_never_written_are_doubted(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("movie", (10, 6, 8), "i2", chunks=(1, 6, 8))[1::2] = STACK
    assert "only 50% of it was written" in load(path).warnings[0]
    assert_reads(path, STACK, frames="1::2")


@each_kind
@pytest.mark.parametrize("blank", [1, 2, 40])
@pytest.mark.parametrize("names", ["t y x", "y x t"])
def test_frames_that_were_reserved_and_never_written_are_doubted(tmp_path, kind, blank, names):
    reserved = np.concatenate([STACK, np.zeros((blank, 6, 8), STACK.dtype)])
    path = write(tmp_path, kind, np.moveaxis(reserved, 0, names.index("t") // 2), names.split())
    [warning] = load(path).warnings
    assert "--frames :5 leaves them out" in warning
    assert_reads(path, STACK, frames=":5")


def test_a_memory_map_that_was_left_half_empty_is_doubted(tmp_path):
    np.lib.format.open_memmap(path := tmp_path / "a.npy", "w+", "i2", (9, 6, 8))[:5] = STACK
    assert "--frames :5 leaves them out" in load(path).warnings[0]


@each_kind
def test_empty_frames_of_a_sparse_recording_or_a_volume_are_no_cause_for_doubt(tmp_path, kind):
    blank = np.zeros((2, 6, 8), STACK.dtype)
    sparse, volume = np.concatenate([STACK * GAPS, blank]), np.concatenate([STACK, blank])
    for values, names in (sparse, "tyx"), (volume, "zyx"):
        assert not load(write(tmp_path, kind, values, list(names))).warnings


def test_a_nexus_group_names_the_signal_and_its_axes(tmp_path):
    with h5py.File(path := tmp_path / "a.nxs", "w") as file:
        group = file.create_group("entry/data")
        group.attrs.update(signal="counts", axes=[".", ".", "delay"])
        group["counts"], group["errors"] = np.moveaxis(STACK, 0, 2), np.ones((6, 8, 5))
        group["delay"] = 500 * np.arange(5)
        group["delay"].attrs["units"] = "ms"
    assert assert_reads(path, STACK).times == [0, 0.5, 1, 1.5, 2]


def test_classic_netcdf_is_refused_with_advice(tmp_path):
    with netcdf_file(path := tmp_path / "a.nc", "w") as file:
        file.createDimension("time", 5)
    with pytest.raises(InputError, match="save it as netCDF-4"):
        load(path)


@pytest.mark.parametrize(
    "how",
    [
        {"mode": "r"},
        {"mode": "r+"},
        {"mode": "r", "locking": True},
        {"mode": "r", "locking": False},
        {"mode": "r", "swmr": True},
    ],
)
def test_a_file_that_the_caller_has_open(tmp_path, how):
    with h5py.File(path := write(tmp_path, "hdf5", STACK), **how) as file:
        held = file["data"]
        assert_reads(path, STACK)
        np.testing.assert_array_equal(held, STACK)


def test_a_file_that_the_caller_is_writing(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file["movie"] = STACK
        file.flush()
        assert_reads(path, STACK)


def test_a_virtual_dataset_whose_source_the_caller_has_open(tmp_path):
    with h5py.File(write(tmp_path, "hdf5", STACK)) as source:
        layout = h5py.VirtualLayout(STACK.shape, STACK.dtype)
        layout[:] = h5py.VirtualSource("a.nc", "data", source["data"].shape)
        with h5py.File(tmp_path / "b.h5", "w") as file:
            file.create_virtual_dataset("movie", layout)
        assert_reads(tmp_path / "b.h5", STACK)


def write_nwb(path, values, kind="TwoPhotonSeries", attributes=(), **beside):
    with h5py.File(path, "w") as file:
        file["clock"] = [7.0, 7.5, 8.0, 20.0, 20.5]
        series = file.create_group("acquisition/series")
        series.attrs["neurodata_type"] = kind
        series.update(beside | {"data": values})
        series["data"].attrs.update(attributes)
        if "starting_time" in beside:
            series["starting_time"].attrs["rate"] = 4.0
    return path


def test_nwb_names_the_video_that_holds_its_frames(tmp_path):
    nothing = np.zeros((0, 0, 0), np.uint8)
    path = write_nwb(tmp_path / "a.nwb", nothing, "ImageSeries", external_file=["top.avi"])
    with pytest.raises(InputError, match=r"keeps its frames in top\.avi"):
        load(path)
    with h5py.File(path, "a") as file:
        file["traces"] = STACK[0]
    assert "top.avi" in load(path).warnings[0]
    assert not load(path, variable="traces").warnings


def test_nwb_times(tmp_path):
    path = write_nwb(tmp_path / "a.nwb", STACK, timestamps=h5py.SoftLink("/clock"))
    assert assert_reads(path, STACK[1::2], frames="1::2").times == [0.5, 13]
    assert assert_reads(write_nwb(path, STACK, starting_time=3.0), STACK).source.fps == 4


@pytest.mark.parametrize(
    ("stamps", "doubt"), [([0, 1, 2], "3 times for 5 frames"), ([0, 1, 2, 0, 1], "back at frame 3")]
)
def test_times_that_cannot_be_right_are_told(tmp_path, stamps, doubt):
    got = load(write_nwb(tmp_path / "a.nwb", STACK, timestamps=stamps))
    assert doubt in got.warnings[0] and got.times == [None] * 5


@pytest.mark.parametrize("planes", [2, 3, 7])
def test_the_fourth_axis_of_a_microscope_is_depth(tmp_path, planes):
    volumes = noise(5, 6, 8, planes)
    assert_reads(path := write_nwb(tmp_path / "a.nwb", volumes), volumes[..., 1], select="z=1")
    with pytest.raises(InputError, match="--select z=0"):
        load(path)


def test_nwb_colour_and_conversion(tmp_path):
    colour, path = noise(5, 6, 8, 3), tmp_path / "a.nwb"
    assert_reads(write_nwb(path, colour, "ImageSeries"), colour)
    stated = {"conversion": 0.5, "offset": -3}
    assert_reads(write_nwb(path, STACK, attributes=stated), np.float32(STACK / 2 - 3))
    assert_reads(write_nwb(path, STACK, attributes={"conversion": np.nan}), STACK)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(("group", "level"), [("", "s{}/image"), ("A/1/0", "./deep/er/{}")])
def test_nested_ome_zarr_levels(tmp_path, version, group, level):
    root = zarr.open_group(path := tmp_path / "a.zarr", mode="w", zarr_format=version)
    image, datasets = root.create_group(group) if group else root, []
    for number, step in (9, 1), (1, 2):  # The finest level is the first listed, whatever its name.
        name = level.format(number)
        image.create_array(name.removeprefix("./"), data=STACK[:, ::step, ::step].T)
        scale = {"type": "scale", "scale": [step, step, 3]}
        datasets.append({"path": name, "coordinateTransformations": [scale]})
    axes = [{"name": "x"}, {"name": "y"}, {"name": "when", "type": "time", "unit": "second"}]
    ome = {"multiscales": [{"axes": axes, "datasets": datasets}]}
    image.attrs.update(ome if version == 2 else {"ome": ome})
    assert assert_reads(path, STACK).times == [0, 3, 6, 9, 12]
