"""The formats of the extra `science`, each written by its own library."""

import json
import struct

import nibabel
import numpy as np
import pillow_heif
import pytest
import zarr
from astropy.io import fits
from pylibCZIrw import czi
from reader_checks import assert_reads, keep_start, load, noise

from rpca_cli.errors import InputError, RpcaError
from rpca_cli.inputs import kinds

HYPER = noise(4, 3, 2, 6, 8, dtype=np.uint16)  # TZCYX
STACK = HYPER[:, 0, 0].copy()


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr(tmp_path, version):
    group = zarr.open_group(path := tmp_path / "a.zarr", mode="w", zarr_format=version)
    group.create_array("0", data=HYPER, chunks=(3, 1, 1, 6, 8))
    group.create_array("1", data=HYPER[..., ::2, ::2], chunks=HYPER.shape)
    units = {"t": "millisecond", "y": "nanometer", "x": "nanometer"}
    scale = [{"type": "scale", "scale": [250, 1, 1, 500, 200]}]
    image = {
        "axes": [{"name": name, "unit": units.get(name)} for name in "tzcyx"],
        "datasets": [{"path": "0", "coordinateTransformations": scale}, {"path": "1"}],
    }
    ome = {"multiscales": [image], "omero": {"channels": [{"label": "a"}, {"label": "b"}]}}
    group.attrs.update(ome if version == 2 else {"ome": ome})
    found = assert_reads(path, np.moveaxis(HYPER[:, 1], 1, 3), select="z=1").source.calibration
    assert (found.pixel, found.interval_s, found.channels) == ((0.5, 0.2), 0.25, ("a", "b"))
    assert_reads(path, STACK[:, ::2, ::2], variable="1", select="z=0,c=0")


def test_plain_zarr_and_its_links(tmp_path):
    zarr.create_array(path := tmp_path / "in/a.zarr", data=STACK, chunks=STACK.shape, zarr_format=2)
    assert_reads(path, STACK)
    (path / "0.0.0").rename(tmp_path / "chunk")
    (path / "0.0.0").symlink_to(tmp_path / "chunk")
    with pytest.raises(InputError, match="outside its own folder"):
        load(path)


def test_zarr_is_never_unpickled(tmp_path):
    zarr.create_array(path := tmp_path / "a.zarr", data=STACK, zarr_format=2)
    stated = json.loads((path / ".zarray").read_text())
    (path / ".zarray").write_text(json.dumps(stated | {"compressor": {"id": "pickle"}}))
    with pytest.raises(InputError, match="pickle"):
        load(path)


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz", "a.fz"])
def test_fits_cube(tmp_path, name):
    unit = fits.CompImageHDU(STACK) if name == "a.fz" else fits.ImageHDU(STACK)
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto(tmp_path / name)
    assert_reads(tmp_path / name, STACK)
    assert_reads(tmp_path / name, STACK.transpose(2, 0, 1), axes="YXT")


@pytest.mark.filterwarnings("ignore:File may have been truncated")
def test_fits_extensions_and_folders(tmp_path):
    units = [
        fits.ImageHDU(frame, name=name, ver=k + 1)
        for k, frame in enumerate(STACK)
        for name in ("SCI", "ERR")
    ]
    units[3].data = STACK[0]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(path := tmp_path / "a.fits")
    assert_reads(path, STACK)
    assert_reads(path, STACK[[0, 0, 2, 3]], variable="err")
    for variable in "5", "SCI,3":
        assert_reads(path, STACK[2:3], variable=variable)
    (folder := tmp_path / "night").mkdir()
    for number, frame in zip((1, 2, 10, 11), STACK, strict=True):
        fits.writeto(folder / f"m{number}.fit", frame)
    assert assert_reads(folder, STACK).names[2] == "m10.fit"
    assert_reads(folder / "*.fit", STACK)
    keep_start(folder / "m2.fit", 0.505)
    with pytest.raises(InputError, match=r"m2\.fit is cut short"):
        load(folder)


def write_pixel_table(path, days=(0, 0.5, 1, 2)):
    """The layout of a TESS target pixel file."""
    shaped = {"dim": "(8,6)"}
    columns = [
        fits.Column("TIME", "D", "BJD - 2457000, days", array=np.add(days, 1300)),
        fits.Column(
            "RAW_CNTS", "48J", null=-1, array=np.where(STACK % 7, np.int32(STACK), -1), **shaped
        ),
        fits.Column("FLUX", "48E", array=STACK / 2, **shaped),
        fits.Column("QUALITY", "J", array=np.zeros(4)),
    ]
    table = fits.BinTableHDU.from_columns(columns, name="PIXELS")
    aperture = fits.ImageHDU(STACK[0], name="APERTURE")
    fits.HDUList([fits.PrimaryHDU(), table, aperture]).writeto(path)
    return path


@pytest.mark.parametrize("name", ["a.fits", "a.fits.gz"])
def test_fits_frames_in_a_table(tmp_path, name):
    got = assert_reads(path := write_pixel_table(tmp_path / name), np.float32(STACK / 2))
    assert got.times == [0, 43200, 86400, 172800]
    assert "PIXELS/FLUX" in got.source.assumed[0]
    assert_reads(path, np.where(STACK % 7, STACK, np.nan), variable="raw_cnts")
    assert_reads(path, STACK[:1], variable="aperture")


def test_a_fits_table_with_an_unknown_time_is_untimed(tmp_path):
    path = write_pixel_table(tmp_path / "a.fits", (0, np.nan, 1, 2))
    assert assert_reads(path, np.float32(STACK / 2)).times == [None] * 4


def test_fits_files_are_timed_by_their_headers(tmp_path):
    for number, second in enumerate(["00", "02.5", "05", "30"]):
        header = fits.Header({"DATE-OBS": f"2024-03-01T23:59:{second}"})
        fits.writeto(tmp_path / f"{number}.fits", STACK[number], header)
    assert assert_reads(tmp_path, STACK).times == [0, 2.5, 5, 30]


@pytest.mark.parametrize(
    "dated",
    [
        lambda second: {"DATE-OBS": "2024-03-01", "TIME-OBS": f"21:00:{second:02d}"},
        lambda second: {"MJD-OBS": 60370.875 + second / 86400},
        lambda second: {"DATE-OBS": "01/03/24", "MJD-OBS": 60370.875 + second / 86400},
    ],
)
def test_fits_files_may_be_dated_in_other_ways(tmp_path, dated):
    for number, second in enumerate([5, 10, 15, 45]):
        fits.writeto(tmp_path / f"{number}.fits", STACK[number], fits.Header(dated(second)))
    assert assert_reads(tmp_path, STACK).times == pytest.approx([0, 5, 10, 40], abs=1e-4)


@pytest.mark.parametrize("name", ["a.nii", "a.nii.gz"])
def test_nifti(tmp_path, name):
    image = nibabel.Nifti1Image(HYPER[:, :, 0].T, np.eye(4))
    image.header.set_zooms((2, 3, 4, 500))
    image.header.set_xyzt_units("mm", "msec")
    image.header.set_slope_inter(0.5, 1)
    image.to_filename(path := tmp_path / name)
    found = assert_reads(path, HYPER[:, 1, 0] * 0.5 + 1, select="z=1").source.calibration
    assert (found.pixel, found.unit, found.interval_s) == ((3, 2), "mm", 0.5)
    assert_reads(path, HYPER[0, :, 0] * 0.5 + 1, frames="0:3")
    with pytest.raises(InputError, match="cut short"):
        load(keep_start(path, 0.9), frames="::1")


def test_czi(tmp_path):
    with czi.create_czi(str(path := tmp_path / "a.czi")) as file:
        for t, z, c in np.ndindex(HYPER.shape[:3]):
            file.write(HYPER[t, z, c].copy(), plane={"T": t, "Z": z, "C": c})
        file.write_metadata(scale_x=2e-7, scale_y=2e-7, channel_names={0: "a", 1: "b"})
    found = assert_reads(path, np.moveaxis(HYPER[:, 2], 1, 3), select="z=2").source.calibration
    assert (found.pixel, found.channels) == (pytest.approx((0.2, 0.2)), ("a", "b"))
    colour = noise(2, 6, 8, 3)
    with czi.create_czi(str(path := tmp_path / "scenes.czi")) as file:
        for scene, picture in enumerate(colour):
            file.write(picture[..., ::-1].copy(), location=(20 * scene, 0), scene=scene)
    assert_reads(path, colour[1:], variable="1")
    assert "1 more series" in load(path).warnings[0]


def write_czi(path, places):
    """Each plane of HYPER, which is indexed by (t, z, c), goes where `places` says, if anywhere."""
    with czi.create_czi(str(path)) as file:
        for at in np.ndindex(HYPER.shape[:3]):
            if place := places(*at):
                file.write(HYPER[at].copy(), plane=dict(zip("TZC", place, strict=True)))
    return path


def test_czi_indices_may_start_anywhere_and_skip(tmp_path):
    path = write_czi(tmp_path / "a.czi", lambda t, z, c: (5 + 2 * t, 1 + z, 2 + c))
    assert_reads(path, HYPER[:, 1, 0], select="z=1,c=0")
    assert_reads(path, HYPER[3, :, 1], select="t=3,c=1")


@pytest.mark.parametrize("time", [1, 3])
def test_an_absent_czi_plane_is_never_black(tmp_path, time):
    path = write_czi(tmp_path / "a.czi", lambda *at: at != (time, 2, 1) and at)
    assert_reads(path, HYPER[:, 2, 0], select="z=2,c=0")
    got = load(path, select="z=2,c=1")
    np.testing.assert_array_equal(got.pixels, np.delete(HYPER[:, 2, 1], time, axis=0))
    assert "left out 1 of its frames" in got.warnings[0]


def test_lif(tmp_path):
    """No library writes this format."""
    axes = "".join(
        f'<DimensionDescription DimID="{code}" NumberOfElements="{side}" Origin="0" '
        f'Length="{length}" Unit="" BitInc="0" BytesInc="{step}"/>'
        for code, side, length, step in ((1, 8, 7e-6, 2), (2, 6, 5e-6, 16), (4, 4, 6, 96))
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="a"><Children><Element Name="movie">'
        '<Data><Image><ImageDescription><Channels><ChannelDescription DataType="0" ChannelTag="0" '
        'Resolution="16" Min="0" Max="65535" BytesInc="0" BitInc="0" NameOfMeasuredQuantity="" '
        f'Unit="" LUTName="Gray" IsLUTInverted="0"/></Channels><Dimensions>{axes}</Dimensions>'
        f'</ImageDescription></Image></Data><Memory Size="{STACK.nbytes}" MemoryBlockID="M"/>'
        "</Element></Children></Element></LMSDataContainerHeader>"
    )
    head = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 0x2A, STACK.nbytes, 0x2A, 1) + b"M\0"
    (tmp_path / "a.lif").write_bytes(head + block + STACK.tobytes())
    assert assert_reads(tmp_path / "a.lif", STACK).times == [0, 2, 4, 6]


def test_heic(tmp_path):
    picture = np.full((64, 32, 3), (200, 40, 90), np.uint8)
    pillow_heif.from_bytes("RGB", (32, 64), picture.tobytes()).save(tmp_path / "1.heic", quality=-1)
    (tmp_path / "2.jpg").write_bytes((tmp_path / "1.heic").read_bytes())
    (tmp_path / "2.heic").write_bytes(b"the twin of a JPEG is not read")
    np.testing.assert_allclose(load(tmp_path).pixels, np.array([picture] * 2, int), atol=3)
    deep = np.full((64, 32, 3), 700 << 6, np.uint16)
    pillow_heif.from_bytes("RGB;16", (32, 64), deep.tobytes()).save(tmp_path / "3.heic", quality=-1)
    np.testing.assert_allclose(load(tmp_path / "3.heic").pixels, 700, atol=2)


@pytest.mark.parametrize(
    "name", ["a.fits", "a.dcm", "a.nii.gz", "a.nd2", "a.czi", "a.lif", "a.heic"]
)
def test_a_bad_file_and_an_absent_extra_get_one_line(tmp_path, monkeypatch, capfd, name):
    (path := tmp_path / name).write_bytes(
        b"\0\0\0\x18ftypheic"[: 12 * ("heic" in name)] + b"x" * 999
    )
    with pytest.raises(InputError, match=rf"^\S+{name} [^\n]+$"):
        load(path)
    assert capfd.readouterr().err == ""
    monkeypatch.setattr(kinds, "find_spec", lambda _: None)
    with pytest.raises(RpcaError, match=r'pip install "\.\[science\]"'):
        load(path)
