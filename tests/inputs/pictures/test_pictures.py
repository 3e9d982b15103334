import struct
import zlib

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageOps
from reader_checks import assert_reads, keep_start, load, noise

from rpca_cli.errors import InputError

RGB, DEEP = noise(10, 14, 3), noise(10, 14, 4, dtype=np.uint16)


def chunk(tag, data):
    return struct.pack(">I", len(data)) + tag + data + struct.pack(">I", zlib.crc32(tag + data))


def write_deep_png(path, pixels, extra=b""):
    height, width, channels = pixels.shape
    header = struct.pack(">IIBBBBB", width, height, 16, [0, 4, 2, 6][channels - 1], 0, 0, 0)
    rows = b"".join(b"\0" + row.astype(">u2").tobytes() for row in pixels)
    body = chunk(b"IHDR", header) + extra + chunk(b"IDAT", zlib.compress(rows))
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + body + chunk(b"IEND", b""))
    return path


@pytest.mark.parametrize("suffix", ["png", "bmp", "ppm", "tif", "tga", "jp2", "webp"])
def test_one_image(tmp_path, suffix):
    Image.fromarray(RGB).save(tmp_path / f"a.{suffix}", lossless=True)
    source = assert_reads(tmp_path / f"a.{suffix}", RGB[None]).source
    assert (source.kind, source.count, source.fps) == ("image", 1, None)


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation(tmp_path, suffix, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(RGB).save(tmp_path / f"a.{suffix}", exif=exif)
    with Image.open(tmp_path / f"a.{suffix}") as image:
        upright = np.array([ImageOps.exif_transpose(image)])
    assert upright.shape == ((1, 14, 10, 3) if orientation > 4 else (1, 10, 14, 3))
    assert_reads(tmp_path / f"a.{suffix}", upright)


def test_broken_exif_is_ignored(tmp_path):
    Image.fromarray(RGB).save(tmp_path / "a.png", exif=b"Exif\0\0nonsense")
    assert_reads(tmp_path / "a.png", RGB[None])


@pytest.mark.parametrize("suffix", ["png", "gif", "bmp", "tif", "tga"])
@pytest.mark.parametrize("grey", [False, True])
def test_palette(tmp_path, suffix, grey):
    palette = noise(256, 1).repeat(3, 1) if grey else noise(256, 3)
    image = Image.fromarray(RGB[..., 0])
    image.putpalette(palette.tobytes())
    image.save(tmp_path / f"a.{suffix}", transparency=3)
    colours = palette[RGB[None, ..., 0]]
    assert_reads(tmp_path / f"a.{suffix}", colours[..., 0] if grey else colours)


@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_alpha_is_dropped(tmp_path, suffix):
    Image.fromarray(np.dstack([RGB, noise(10, 14, seed=1)])).save(tmp_path / f"rgba.{suffix}")
    Image.fromarray(RGB[..., :2]).save(tmp_path / f"la.{suffix}")
    assert_reads(tmp_path / f"rgba.{suffix}", RGB[None])
    assert_reads(tmp_path / f"la.{suffix}", RGB[None, ..., 0])


@pytest.mark.parametrize("suffix", ["jpg", "tif"])
def test_cmyk(tmp_path, suffix):
    Image.new("CMYK", (16, 8), (255, 102, 0, 51)).save(tmp_path / f"a.{suffix}")
    pixels = load(tmp_path / f"a.{suffix}").pixels
    np.testing.assert_allclose(pixels, np.broadcast_to([0, 122, 204], (1, 8, 16, 3)), atol=1)


@pytest.mark.parametrize("suffix", ["png", "bmp", "pbm", "tif"])
def test_one_bit(tmp_path, suffix):
    white = RGB[..., 0] > 127
    Image.fromarray(white).save(tmp_path / f"a.{suffix}")
    assert_reads(tmp_path / f"a.{suffix}", white[None] * np.uint8(255))


@pytest.mark.parametrize("channels", [1, 2, 3, 4])
def test_sixteen_bit_png(tmp_path, capfd, channels):
    bad_profile = chunk(b"iCCP", b"x\0\0" + zlib.compress(b"not a profile"))
    path = write_deep_png(tmp_path / "a.png", DEEP[..., :channels], bad_profile)
    assert_reads(path, DEEP[None, ..., 0] if channels < 3 else DEEP[None, ..., :3])
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("largest", [1023, 65535])
@pytest.mark.parametrize(("magic", "channels"), [(b"P5", 0), (b"P6", slice(3)), (b"P2", 0)])
def test_sixteen_bit_netpbm_keeps_its_values(tmp_path, magic, channels, largest):
    pixels = DEEP[..., channels] & largest
    body = pixels.astype(">u2").tobytes()
    if magic == b"P2":
        body = " ".join(map(str, pixels.flat)).encode() + b"\n"
    (tmp_path / "a.pgm").write_bytes(b"%s\n# made here\n14 10\n%d\n%s" % (magic, largest, body))
    assert_reads(tmp_path / "a.pgm", pixels[None])


@pytest.mark.parametrize("channels", [0, slice(3)])
def test_sixteen_bit_jpeg_2000(tmp_path, channels):
    pixels = DEEP[..., channels].copy()
    (tmp_path / "a.jp2").write_bytes(imagecodecs.jpeg2k_encode(pixels, reversible=True))
    assert_reads(tmp_path / "a.jp2", pixels[None])


def test_float_map(tmp_path):
    pixels = noise(10, 14, dtype=np.float32)
    (tmp_path / "a.pfm").write_bytes(b"Pf\n14 10\n-1.0\n" + pixels[::-1].astype("<f4").tobytes())
    assert_reads(tmp_path / "a.pfm", pixels[None])


def test_content_outranks_the_name(tmp_path):
    Image.fromarray(RGB).save(tmp_path / "a.jpg", "PNG")
    Image.fromarray(RGB).save(tmp_path / "a.png", "TIFF")
    Image.fromarray(RGB).save(tmp_path / "a.tif", "BMP")
    assert_reads(tmp_path, np.array([RGB] * 3))


def test_camera_jpeg_with_a_preview_is_one_image(tmp_path):
    first, preview = Image.new("L", (16, 8), 90), Image.new("L", (16, 8), 10)
    first.save(tmp_path / "a.jpg", "MPO", save_all=True, append_images=[preview])
    assert_reads(tmp_path / "a.jpg", np.full((1, 8, 16), 90, np.uint8))


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.bmp", "a.tif", "deep.png", "deep.pgm"])
def test_truncated_image_is_refused(tmp_path, capfd, name):
    Image.fromarray(noise(64, 64, dtype=np.uint16 if "deep" in name else np.uint8)).save(
        tmp_path / name
    )
    with pytest.raises(InputError, match=f"{name} is (damaged|cut short)"):
        load(keep_start(tmp_path / name, 0.7))
    assert capfd.readouterr().err == ""


def test_formats_that_are_not_read_say_what_to_do(tmp_path):
    Image.fromarray(RGB).save(tmp_path / "a.NEF", "TIFF")
    with pytest.raises(InputError, match="develop it"):
        load(tmp_path / "a.NEF")
