import socket

import av
import numpy as np
import pytest
from av.stream import Disposition
from PIL import Image
from reader_checks import keep_start, load, noise, write_video

from rpca_cli.errors import InputError

FRAMES = noise(40, 32, 48, 3)


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("a.avi", "mpeg4", {}),
        ("a.mkv", "ffv1", {}),
        ("a.webm", "libvpx-vp9", {"lossless": "1"}),
        ("a.mp4", "libx264", {"bf": "0", "qp": "10", "muxer": {"movflags": "faststart"}}),
    ],
)
def test_truncated_clip_gives_its_frames_and_both_counts(tmp_path, capfd, name, codec, options):
    path = write_video(tmp_path / name, FRAMES, codec, **options)
    whole = load(path).pixels
    capfd.readouterr()
    got = load(keep_start(path, 0.6))
    count = got.source.count
    assert 10 < count < 30
    np.testing.assert_array_equal(got.pixels, whole[:count])
    assert got.warnings == [
        f"{path} is cut short: {count} frames of the 40 it announces can be read"
    ]
    assert not load(path, frames="0:5").warnings
    assert capfd.readouterr().err == ""


def test_download_that_ends_in_zeros(tmp_path):
    path = write_video(tmp_path / "a.mkv", FRAMES, "ffv1")
    size = path.stat().st_size
    path.write_bytes(keep_start(path, 0.5).read_bytes().ljust(size, b"\0"))
    assert "of the 40 it announces" in load(path).warnings[0]


def test_clip_that_lost_only_its_index_is_whole(tmp_path):
    path = write_video(tmp_path / "a.avi", FRAMES, "rawvideo", "bgr24")
    path.write_bytes(path.read_bytes()[:-100])
    got = load(path)
    np.testing.assert_array_equal(got.pixels, FRAMES)
    assert not got.warnings


def test_truncated_gif(tmp_path):
    first, *rest = map(Image.fromarray, FRAMES[:10, ..., 0])
    first.save(tmp_path / "a.gif", save_all=True, append_images=rest)
    got = load(keep_start(tmp_path / "a.gif", 0.55))
    np.testing.assert_array_equal(got.pixels, FRAMES[:5, ..., 0])
    assert "cut short: 5 frames" in got.warnings[0]


def test_frame_lost_midway_is_reported_once(tmp_path):
    path = write_video(tmp_path / "a.mov", FRAMES, "png", "rgb24")
    parts = path.read_bytes().split(b"\x89PNG")
    path.write_bytes(b"\x89PNG".join(parts[:21]) + b"lost" + b"\x89PNG".join(parts[21:]))
    got = load(path)
    np.testing.assert_array_equal(got.pixels, np.delete(FRAMES, 20, axis=0))
    assert got.times[20] == pytest.approx(21 / 25)
    list(got.source.read(range(30)))
    assert got.warnings == [f"{path} is damaged: 39 of its 40 frames can be decoded"]
    assert "at most 39 of its 40" in load(path, frames=":30").warnings[0]


def test_first_frame_lost(tmp_path):
    path = write_video(tmp_path / "a.mov", FRAMES, "png", "rgb24")
    path.write_bytes(path.read_bytes().replace(b"\x89PNG", b"lost", 1))
    got = load(path)
    np.testing.assert_array_equal(got.pixels, FRAMES[1:])
    assert "is damaged" in got.warnings[0]


def test_mp4_without_its_index(tmp_path):
    with pytest.raises(InputError, match=r"a\.mp4 has no usable index"):
        load(keep_start(write_video(tmp_path / "a.mp4", FRAMES, "mpeg4"), 0.5))


@pytest.mark.parametrize(
    ("name", "codec", "cover"),
    [("a.mp4", "aac", False), ("a.wav", "pcm_s16le", False), ("a.flac", "flac", True)],
)
def test_audio_only(tmp_path, name, codec, cover):
    with av.open(tmp_path / name, "w") as container:
        audio = container.add_stream(codec, rate=8000, layout="mono")
        if cover:
            art = container.add_stream("png", width=48, height=32, pix_fmt="rgb24")
            art.disposition = Disposition.attached_pic
            container.mux(art.encode(av.VideoFrame.from_ndarray(FRAMES[0], "rgb24")))
            container.mux(art.encode())
        sound = av.AudioFrame.from_ndarray(noise(1, 8000, dtype=np.int16), "s16", "mono")
        sound.sample_rate = 8000
        container.mux(audio.encode(sound) + audio.encode())
    with pytest.raises(InputError, match=f"{name} holds only audio"):
        load(tmp_path / name)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", r"is empty \(0 bytes\)"), (b"notes\n" * 500, "(cannot be read as|holds no table)")],
)
@pytest.mark.parametrize("name", ["a.mp4", "a.avi", "a.txt", "a.png", "a.tif", "a.npy", "a.mat"])
def test_files_that_are_not_what_they_are_called(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name} {message}"):
        load(tmp_path / name)


def test_valid_videos_that_are_not_read_are_not_called_damaged(tmp_path):
    keys = {"encryption_key": "0" * 32, "encryption_kid": "1" * 32}
    locked = keys | {"encryption_scheme": "cenc-aes-ctr"}
    with pytest.raises(InputError, match=r"a\.mp4 is encrypted"):
        load(write_video(tmp_path / "a.mp4", FRAMES[:3], "libx264", muxer=locked))
    with pytest.raises(InputError, match=r"a\.rm is in a format that is not supported"):
        load(write_video(tmp_path / "a.rm", FRAMES[:3], "rv20"))


def test_size_that_changes_midway(tmp_path):
    parts = [np.full((6, 32, 48, 3), 50, np.uint8), np.full((4, 64, 80, 3), 200, np.uint8)]
    clips = [write_video(tmp_path / "a.h264", part, "libx264").read_bytes() for part in parts]
    (tmp_path / "a.h264").write_bytes(b"".join(clips))
    with pytest.raises(InputError, match=r"changes size at frame 6, from 48x32 to 80x64.*--resize"):
        load(tmp_path / "a.h264")
    assert len(load(tmp_path / "a.h264", frames=":6").pixels) == 6
    levels = load(tmp_path / "a.h264", resize="48x32").pixels.mean(axis=(1, 2, 3))
    np.testing.assert_allclose(levels, [50] * 6 + [200] * 4, atol=2)


HLS = "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{}\n#EXT-X-ENDLIST\n"
CONCAT = "ffconcat version 1.0\nfile '{}'\n"


@pytest.mark.parametrize(
    ("name", "text"), [("a.m3u8", HLS), ("a.mp4", HLS), ("a.avi", CONCAT), ("a.ffconcat", CONCAT)]
)
def test_playlists_are_never_followed(tmp_path, name, text):
    write_video(tmp_path / "local.ts", FRAMES[:3], "mpeg2video")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setblocking(False)
        address = f"http://127.0.0.1:{listener.getsockname()[1]}/a.ts"
        for target in address, "local.ts":
            (tmp_path / name).write_text(text.format(target))
            with pytest.raises(InputError, match="is a playlist"):
                load(tmp_path / name)
        with pytest.raises(InputError, match="does not exist"):
            load(type(tmp_path)(address))
        with pytest.raises(BlockingIOError):
            listener.accept()


def end_to_end(path, codec, first, second):
    """Two files of 20 frames, written with these options."""
    halves = [
        write_video(path, frames, codec, **options).read_bytes()
        for frames, options in ((FRAMES[:20], first), (FRAMES[20:], second))
    ]
    assert not load(path).warnings
    path.write_bytes(b"".join(halves))
    return path


def with_sound(stream):
    stream.container.add_stream("aac", 8000)


LIVE = {"muxer": {"live": "1"}}
FRAGMENTS = {"muxer": {"movflags": "frag_keyframe+empty_moov"}}


@pytest.mark.parametrize(
    ("name", "codec", "first", "second"),
    [
        ("a.flv", "flv", {}, {}),
        ("a.flv", "libx264", {}, {}),
        ("a.mp4", "libx264", {}, {}),
        ("a.mp4", "libx264", FRAGMENTS, FRAGMENTS),
        ("a.wmv", "wmv2", {}, {}),
        ("a.mkv", "libx264", {}, {"preset": "ultrafast"}),
        ("a.mkv", "libx264", LIVE, LIVE | {"preset": "ultrafast"}),
        ("a.mkv", "libx264", {}, {"setup": with_sound}),
    ],
)
def test_joined_files_that_are_read_in_part(tmp_path, name, codec, first, second):
    path = end_to_end(tmp_path / name, codec, first, second)
    assert "several files joined end to end" in load(path).warnings[0]
    assert not load(path, frames=":5").warnings


@pytest.mark.parametrize(
    ("name", "codec", "options"),
    [
        ("a.mkv", "libx264", {}),
        ("a.mkv", "ffv1", {}),
        ("a.webm", "libvpx", LIVE),
        ("a.avi", "mpeg4", {}),
    ],
)
def test_joined_files_that_are_read_whole(tmp_path, name, codec, options):
    got = load(end_to_end(tmp_path / name, codec, options, options))
    assert (len(got.pixels), got.warnings) == (40, [])
