"""TIFFs, folders and pictures that a reader is apt to get wrong without a word."""

import struct

import imagecodecs
import numpy as np
import pytest
from helpers import rpca
from PIL import Image, PngImagePlugin
from reader_checks import assert_reads, keep_start, load, noise
from tifffile import TiffWriter, imwrite

import rpca_cli
from rpca_cli.errors import InputError

STACK = noise(12, 10, 14, dtype=np.uint16)
GREY, RGB = noise(10, 14), noise(10, 14, 3)


def save_all(path, images, **options):
    images[0].save(path, save_all=True, append_images=images[1:], **options)
    return path


@pytest.mark.parametrize("compression", ["raw", "tiff_lzw"])
def test_each_page_has_its_own_palette(tmp_path, compression):
    frames = noise(12, 10, 14, 3)
    frames[0] = frames[0, ..., :1]
    images = [Image.fromarray(frame).quantize(16) for frame in frames]
    path = save_all(tmp_path / "a.tif", images, compression=compression)
    assert_reads(path, np.array([image.convert("RGB") for image in images]))


@pytest.mark.parametrize("odd", [STACK[0].T, STACK[0].view(np.int16), STACK[0, :5]])
@pytest.mark.parametrize("description", [None, "ImageJ=1.54f\nimages=13\nslices=13\n"])
def test_one_odd_page_anywhere(tmp_path, odd, description):
    with TiffWriter(path := tmp_path / "a.tif") as writer:
        for page in *STACK[:4], odd, *STACK[4:]:
            writer.write(page, metadata=None, description=description)
    got = load(path)
    np.testing.assert_array_equal(got.pixels, STACK)
    assert "1 left out" in got.warnings[0]


def test_only_alpha_is_dropped(tmp_path):
    path, planar = tmp_path / "a.tif", {"photometric": "rgb", "planarconfig": "separate"}
    imwrite(path, STACK[:4], metadata={"axes": "TYX"}, **planar)
    assert_reads(path, STACK[:4])
    four = STACK.reshape(3, 4, 10, 14)
    for metadata in {"axes": "TCYX"}, {}:
        imwrite(path, four, metadata=metadata, **planar)
        assert_reads(path, np.moveaxis(four, 1, 3))
    seven = noise(10, 14, 7)
    imwrite(path, seven, photometric="rgb", extrasamples=[0, 2, 0, 0], metadata=None)
    assert_reads(path, np.delete(seven, 4, axis=2)[None])
    imwrite(path, np.dstack([*STACK[:3], STACK[0] | 65535]), photometric="rgb")
    assert_reads(path, np.dstack(STACK[:3])[None])


@pytest.mark.parametrize("axes", ["YXT", "TXY"])
def test_recorded_axes_hold_within_a_page(tmp_path, axes):
    stored = STACK.transpose(["TYX".index(name) for name in axes])
    imwrite(tmp_path / "a.tif", stored, metadata={"axes": axes})
    assert_reads(tmp_path / "a.tif", STACK)


def ome(body, uuid):
    return (
        f'<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{uuid}">{body}</OME>'
    )


def write_set(folder, master, places=(0,), prefix=""):
    """STACK in two channels, one file a plane, shared out over an image for each place."""
    images, times = "", 6 // len(places)
    for image, place in enumerate(places):
        planes = "".join(
            f'<TiffData FirstT="{t}" FirstC="{c}" IFD="0" PlaneCount="1"><UUID FileName="{prefix}'
            f'{11 - (k := 2 * (image * times + t) + c)}.ome.tif">{11 - k}</UUID></TiffData>'
            for t, c in np.ndindex(times, 2)
        )
        images += (
            f"<Image><AcquisitionDate>2020-01-01T00:0{image}:00</AcquisitionDate><Pixels "
            f'DimensionOrder="XYCZT" Type="uint16" SizeX="14" SizeY="10" SizeC="2" SizeZ="1" '
            f'SizeT="{times}" TimeIncrement="2">{planes}<Plane PositionX="{place}" PositionY="0"/>'
            "</Pixels></Image>"
        )
    (folder / master).write_text(ome(images, "companion"))
    for k, plane in enumerate(STACK[::-1]):
        name = f"{k}.ome.tif"
        body = images if name == master else f'<BinaryOnly MetadataFile="{master}"/>'
        imwrite(folder / name, plane, description=ome(body, k), metadata=None)
    return np.moveaxis(STACK.reshape(6, 2, 10, 14), 1, 3)


@pytest.mark.parametrize("master", ["11.ome.tif", "a.companion.ome"])
@pytest.mark.parametrize("places", [(0,), (5, 5)])
def test_ome_set_of_one_page_files(tmp_path, master, places):
    frames = write_set(tmp_path, master, places)
    for name in "", master, "3.ome.tif", "*.tif":
        assert assert_reads(tmp_path / name, frames).times[1] == 2


def test_ome_set_of_two_positions_or_with_a_gap_or_from_outside(tmp_path):
    frames = write_set(tmp_path, "a.companion.ome", places=(0, 9))
    assert "1 more series" in load(tmp_path).warnings[0]
    assert_reads(tmp_path, frames[3:], variable="1")
    assert_reads(tmp_path / "0.ome.tif", frames[3:])
    write_set(tmp_path, "a.companion.ome")
    (tmp_path / "7.ome.tif").unlink()
    got = load(tmp_path)
    np.testing.assert_array_equal(got.pixels, np.delete(frames, 2, axis=0))
    assert "5 of the 6 frames" in got.warnings[0]
    (tmp_path / "in").mkdir()
    write_set(tmp_path / "in", "a.companion.ome", prefix="../")
    with pytest.raises(InputError, match="outside its own folder"):
        load(tmp_path / "in/0.ome.tif")


@pytest.mark.parametrize(
    ("pattern", "marks"),
    [
        ("Cycle1_{c}_{t:03}.tif", ("Ch1", "Ch2")),
        ("img_t{t}{c}.png", ("c0", "c1")),
        ("run_{c}_t{t}.TIF", ("w1GFP", "w2RFP")),
        ("img_{t:09}_{c}_000.tif", ("DAPI", "FITC")),
    ],
)
def test_folder_of_channels(tmp_path, pattern, marks):
    frames = STACK.reshape(6, 2, 10, 14)
    for t, c in np.ndindex(6, 2):
        Image.fromarray(frames[t, c]).save(tmp_path / pattern.format(t=t, c=marks[c]))
    assert assert_reads(tmp_path, np.moveaxis(frames, 1, 3)).source.calibration.channels == marks
    assert_reads(tmp_path, frames[:, 1], select="c=1")
    assert_reads(tmp_path, frames[:, 0], glob=f"*{marks[0]}*")
    (tmp_path / pattern.format(t=5, c=marks[1])).unlink()
    got = load(tmp_path)
    assert len(got.pixels) == 5 and "a channel of that frame is absent" in got.warnings[0]


@pytest.mark.parametrize("names", [("r_01", "r_02", "r_03"), ("r", "r_X2", "r_X3")])
def test_parts_of_a_stack(tmp_path, names):
    for name, part in zip(names, (STACK[:6], STACK[6:11], STACK[11]), strict=True):
        imwrite(tmp_path / f"{name}.tif", part)
    assert_reads(tmp_path, STACK)
    assert_reads(tmp_path, STACK[5::3], frames="5::3", glob="r*")


def test_parts_are_written_by_number_and_channels_are_no_parts(here):
    (here / "in").mkdir()
    imwrite("in/r_1.tif", STACK[:6])
    imwrite("in/r_2.tif", STACK[6:])
    rpca("decompose", "in", "--method=pca", "--write=mask", "-o", "out")
    assert max((here / "out/mask").iterdir()).name == "000011.png"
    assert len(np.asarray(rpca_cli.load("out").mask)) == 12
    for number in "12":
        (here / f"in/r_{number}.tif").rename(f"in/r_ch{number}.tif")
    with pytest.raises(InputError, match="several frames each"):
        load(here / "in")


def test_gif_without_delays(tmp_path):
    frames = np.array(
        [np.roll(np.arange(256, dtype=np.uint8), k).reshape(16, 16) for k in range(5)]
    )
    path = save_all(tmp_path / "a.gif", list(map(Image.fromarray, frames)), optimize=False)
    assert assert_reads(path, frames).source.fps is None
    assert_reads(path, frames[3:], frames="3:")


def test_animated_webp_and_avif(tmp_path):
    frames = np.array([np.full((16, 16, 3), (200, 40 * k, 90), np.uint8) for k in range(3)])
    for name in "a.webp", "a.avif":
        got = load(save_all(tmp_path / name, list(map(Image.fromarray, frames)), duration=50))
        np.testing.assert_allclose(got.pixels, frames.astype(int), atol=4)
        assert got.times == [0, 0.05, 0.1]


def test_valid_pictures_of_unusual_kinds(tmp_path):
    colour, signed, deep = RGB / np.float32(255), GREY.astype(np.int16) - 100, STACK[0] >> 4
    packed = (RGB.astype("<u4") << np.array([24, 4, 16], "<u4")).sum(axis=2, dtype="<u4")
    masks = struct.pack("<IiiHHI20x3I", 40, 14, 10, 1, 32, 3, 0xFF << 24, 0xFF0, 0xFF << 16)
    files = {
        "a.pfm": (b"PF\n14 10\n-1.0\n" + colour[::-1].astype("<f4").tobytes(), colour),
        "a.jp2": (imagecodecs.jpeg2k_encode(signed, reversible=True), signed),
        "a.jpg": (imagecodecs.jpeg8_encode(deep, lossless=True, bitspersample=12), deep),
        "a.bmp": (b"BM" + struct.pack("<I4xI", 626, 66) + masks + packed[::-1].tobytes(), RGB),
        "a.avif": (imagecodecs.avif_encode(deep, level=100, bitspersample=12), deep),
    }
    for name, (content, pixels) in files.items():
        (tmp_path / name).write_bytes(content)
        assert_reads(tmp_path / name, pixels[None])
        with pytest.raises(InputError) as refusal:
            load(keep_start(tmp_path / name, 0.8))
        assert "remove" not in str(refusal.value)
    info = PngImagePlugin.PngInfo()
    info.add_itxt("history", "x" * 1_100_000, zip=True)
    Image.fromarray(GREY).save(tmp_path / "a.png", pnginfo=info)
    assert_reads(tmp_path / "a.png", GREY[None])


def test_an_unsupported_kind_is_not_called_damaged(tmp_path):
    imwrite(tmp_path / "a.tif", RGB, photometric="cielab")
    with pytest.raises(InputError, match=r"a TIFF of an unsupported kind \(CIELAB colours\)"):
        load(tmp_path / "a.tif")


def test_ser_has_no_times(tmp_path):
    header = b"LUCAM-RECORDER" + struct.pack("<7i", 0, 0, 0, 14, 10, 16, 12)
    (tmp_path / "a.ser").write_bytes(header.ljust(178, b"\0") + STACK.tobytes())
    got = assert_reads(tmp_path / "a.ser", STACK)
    assert (got.source.fps, got.times[1]) == (None, None)


@pytest.mark.parametrize("size", [(1_000_001, 1), (1, 1_000_001)])
def test_a_deep_png_with_too_long_a_side_is_unsupported(tmp_path, size):
    Image.new("I;16", size).save(tmp_path / "a.png")
    with pytest.raises(InputError, match="a side over 1,000,000 pixels is unsupported"):
        load(tmp_path / "a.png")
    Image.new("I;16", np.minimum(size, 1_000_000).tolist()).save(tmp_path / "a.png")
    assert load(tmp_path / "a.png").pixels.size == 1_000_000
