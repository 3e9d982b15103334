from fractions import Fraction

import numpy as np
import pytest
from PIL import Image
from reader_checks import assert_reads, keep_start, load, noise
from tifffile import TiffWriter, imwrite

from rpca_cli.errors import InputError

STACK = noise(6, 20, 24, dtype=np.uint16)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


@pytest.mark.parametrize("dtype", ["uint8", "int8", "int16", "uint32", "float32", "float64"])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_types(path, dtype, compression):
    stack = noise(5, 6, 7, dtype=dtype)
    imwrite(path, stack, compression=compression)
    assert assert_reads(path, stack).source.kind == "stack"


@pytest.mark.parametrize(
    "options",
    [
        {"compression": "lzw", "predictor": True},
        {"compression": "packbits"},
        {"compression": "zstd", "rowsperstrip": 3},
        {"tile": (16, 16)},
        {"bigtiff": True},
        {"byteorder": ">"},
        {"metadata": None},
        {"imagej": True},
        {"imagej": True, "truncate": True, "byteorder": ">"},  # as ImageJ saves more than 4 GB
        {"ome": True},
        {"ome": True, "metadata": {"axes": "ZYX"}},
    ],
    ids=str,
)
@pytest.mark.parametrize("pages", [3, 6])
def test_layouts(path, options, pages):
    imwrite(path, STACK[:pages], photometric="minisblack", **options)
    assert_reads(path, STACK[:pages])
    assert_reads(path, STACK[1:pages:2], frames="1::2")


def test_large_compressed_pages_decode_in_parallel(path):
    stack = noise(24, 160, 160) >> 4
    imwrite(path, stack, compression="lzw", rowsperstrip=8)
    assert_reads(path, stack)


def test_pages_saved_by_pillow(path):
    first, *rest = map(Image.fromarray, STACK[:3])
    first.save(path, save_all=True, append_images=rest, compression="tiff_lzw")
    assert_reads(path, STACK[:3])


@pytest.mark.parametrize("metadata", [{}, None])
def test_pages_appended_one_by_one_or_in_blocks(path, metadata):
    for block, compression in (STACK[0], None), (STACK[1:3], "zlib"), (STACK[3:], None):
        options = {"photometric": "minisblack", "compression": compression, "metadata": metadata}
        imwrite(path, block, append=True, **options)
    assert_reads(path, STACK)


def test_page_of_another_size_is_left_out(path):
    with TiffWriter(path) as writer:
        for page in STACK[0, :9, :9], *STACK:
            writer.write(page, compression="zlib")
    got = load(path)
    np.testing.assert_array_equal(got.pixels, STACK)
    assert "1 left out" in got.warnings[0]


def test_channels_saved_as_columns(path):
    stack = noise(5, 20, 24, 2)
    imwrite(path, stack)
    with pytest.raises(InputError, match="planarconfig='contig'"):
        load(path)
    imwrite(path, stack, planarconfig="contig")
    assert_reads(path, stack)


def test_colour(path):
    stack = noise(2, 20, 24, 3, dtype=np.uint16)
    imwrite(path, stack, photometric="rgb")
    assert_reads(path, stack)
    imwrite(path, np.moveaxis(stack, 3, 1), photometric="rgb", planarconfig="separate")
    assert_reads(path, stack)
    flat = np.full((2, 16, 16, 3), (200, 40, 90), np.uint8)
    imwrite(path, flat, photometric="rgb", compression="jpeg")
    np.testing.assert_allclose(load(path).pixels, flat.astype(int), atol=2)


def test_three_planes_tagged_as_colour_are_ambiguous(path):
    imwrite(path, STACK[:3], photometric="rgb", planarconfig="separate")
    got = load(path)
    np.testing.assert_array_equal(got.pixels, [np.dstack(STACK[:3])])
    assert "photometric='minisblack'" in got.warnings[0]


@pytest.mark.parametrize("flavour", ["imagej", "ome"])
@pytest.mark.parametrize("channels", [2, 3, 5])
def test_channels_stay_with_their_frame(path, flavour, channels):
    stack = noise(4, channels, 20, 24, dtype=np.uint16)
    imwrite(path, stack, photometric="minisblack", metadata={"axes": "TCYX"}, **{flavour: True})
    assert_reads(path, np.moveaxis(stack, 1, 3))


def test_channels_stored_one_after_the_other(path):
    stack = STACK.reshape(2, 3, 20, 24)
    imwrite(path, stack, ome=True, photometric="minisblack", metadata={"axes": "CTYX"})
    assert_reads(path, np.moveaxis(stack, 0, 3))
    with pytest.raises(InputError, match="2 channels, and --gray"):
        load(path, gray=True)


def test_imagej_composite_is_one_picture(path):
    imwrite(path, STACK[:2], imagej=True, metadata={"axes": "CYX", "mode": "composite"})
    assert_reads(path, STACK[:2])  # tifffile says that of any stack
    path.write_bytes(path.read_bytes().replace(b"ImageJ=1.11a", b"ImageJ=1.54f"))
    assert_reads(path, np.dstack(STACK[:2])[None])


def test_hyperstack_needs_a_choice(path):
    metadata = {"axes": "TZYX", "finterval": 0.5}
    imwrite(path, STACK.reshape(3, 2, 20, 24), imagej=True, metadata=metadata)
    for frames in None, "0:4":
        with pytest.raises(InputError, match=r"3 times by 2 slices.*--frames: 0::2"):
            load(path, frames=frames)
    got = assert_reads(path, STACK[1::2], frames="1::2")
    assert (got.times, got.source.fps) == ([0, 0.5, 1], Fraction(2))
    assert_reads(path, STACK[2:4], frames="2:4")
    assert_reads(path, STACK, frames="::1")


def test_display_colours_do_not_change_measurements(path):
    stack = noise(5, 20, 24)
    imwrite(path, stack, imagej=True, colormap=noise(3, 256, dtype=np.uint16))
    assert_reads(path, stack)


def test_white_as_zero(path):
    imwrite(path, STACK, photometric="miniswhite")
    assert_reads(path, 65535 - STACK)
    imwrite(path, STACK > 30000)
    assert_reads(path, (STACK > 30000) * np.uint8(255))


def test_thumbnail_is_passed_over_and_another_series_is_named(path):
    with TiffWriter(path) as writer:
        writer.write(STACK[0, :5, :7], subfiletype=1)
        writer.write(STACK)
    assert_reads(path, STACK)
    with TiffWriter(path, ome=True) as writer:
        for position in STACK, ~STACK:
            writer.write(position, metadata={"axes": "TYX"})
    got = load(path)
    np.testing.assert_array_equal(got.pixels, STACK)
    assert "1 more series" in got.warnings[0]


def test_ome_set_of_several_files(tmp_path):
    parts = "".join(
        f'<TiffData FirstT="{3 * k}" IFD="0" PlaneCount="3">'
        f'<UUID FileName="{k}.ome.tif">urn:uuid:{k}</UUID></TiffData>'
        for k in range(2)
    )
    for k in range(2):
        description = (
            '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
            f'UUID="urn:uuid:{k}"><Image><Pixels DimensionOrder="XYCZT" Type="uint16" SizeX="24" '
            f'SizeY="20" SizeC="1" SizeZ="1" SizeT="6">{parts}</Pixels></Image></OME>'
        )
        options = {"description": description, "metadata": None, "photometric": "minisblack"}
        imwrite(tmp_path / f"{k}.ome.tif", STACK[3 * k : 3 * k + 3], **options)
    assert_reads(tmp_path / "0.ome.tif", STACK)
    (tmp_path / "1.ome.tif").unlink()
    got = load(tmp_path / "0.ome.tif")
    np.testing.assert_array_equal(got.pixels, STACK[:3])
    assert "3 of the 6 frames" in got.warnings[0]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compression": "zlib"},
        {"compression": "zlib", "metadata": None},
        {"metadata": None},
        {"imagej": True},
        {"imagej": True, "truncate": True},
        {"ome": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("share", [0.1, 0.3, 0.6, 0.85])
def test_truncated_stack_is_never_read_in_silence(path, capfd, options, share):
    imwrite(path, STACK, **options)
    try:
        got = load(keep_start(path, share))
    except InputError as error:
        assert "a.tif is" in str(error) or "a.tif cannot be read" in str(error)
    else:
        np.testing.assert_array_equal(got.pixels, STACK[: got.source.count])
        assert got.warnings or got.source.count == len(STACK)
    assert capfd.readouterr().err == ""
