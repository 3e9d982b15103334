"""Events on the labelled scenes, beside DVR-Scan; and clips in which the answer is known.

A scored frame is eventful if its labels hold any foreground. Both tools read the same lossless
video of each scene. DVR_SCAN names DVR-Scan's command, which `make bench` installs.
"""

import csv
import re
import subprocess
import sys
from collections import Counter

import av
import cv2
import numpy as np

from benchmarks.measure import dvr_scan_command
from benchmarks.table import print_table
from rpca_cli.jobs.evaluate import Truth

SETS = ["scenes", "scenes-hard"]
FPS = 25
# At its defaults an event includes 1.5 s before and 2 s after, which the second does without.
PEERS = {"DVR-Scan": [], "unpadded": ["--time-before-event", "0", "--time-post-event", "1"]}


def encode(path, frames, fps, codec, pixels, options=None):
    with av.open(str(path), "w") as video:
        stream = video.add_stream(codec, fps, options)
        for index, frame in enumerate(frames):
            if not index:
                stream.height, stream.width, stream.pix_fmt = *frame.shape[:2], pixels
            video.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format="bgr24")))
        video.mux(stream.encode(None))
    return path


def ours(video, out, *flags):
    """Each event's first frame and end."""
    command = ["decompose", video, "-o", out, "--force", "-q", "--write=events,objects", *flags]
    subprocess.run([sys.executable, "-m", "rpca_cli", *command], check=True)
    return [(int(row["start_index"]), int(row["end_index"])) for row in rows(out / "events.csv")]


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def dvr_scan(video, flags):
    command = [dvr_scan_command(), "-i", video, "--scan-only", "--quiet", *flags]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    ends = [
        round(FPS * (3600 * int(hours) + 60 * int(minutes) + float(seconds)))
        for hours, minutes, seconds in re.findall(r"(\d+):(\d+):([\d.]+)", printed)
    ]
    return list(zip(ends[::2], ends[1::2], strict=True))


def eventful(scene):
    """For each scored frame, by its index in the video."""
    truth = Truth.open(scene)
    return {
        number - 1: bool((cv2.imread(str(file), cv2.IMREAD_GRAYSCALE) == 255).any())
        for number, file in truth.files.items()
    }


def counts(events, truth):
    """Of frames: rightly in an event, wrongly in one, and wrongly in none."""
    found = Counter(
        (any(start <= index < end for start, end in events), label)
        for index, label in truth.items()
    )
    return np.array([found[True, True], found[True, False], found[False, True]])


def scores(right, false, missed):
    return [f"{right / (right + wrong):.3f}" if right + wrong else "-" for wrong in (false, missed)]


def score_scene(scene, work):
    frames = (cv2.imread(str(path)) for path in sorted((scene / "input").glob("in*")))
    video = encode(work / "scene.avi", frames, FPS, "ffvhuff", "rgb24")
    found = [ours(video, work / "result"), *(dvr_scan(video, flags) for flags in PEERS.values())]
    truth = eventful(scene)
    return np.array([counts(events, truth) for events in found])


def report(tallies):
    tallies = tallies | {"**pooled**": sum(tallies.values())}
    print_table(
        "Frames in events: precision / recall",
        ["Scene", "rpca", *PEERS],
        [[name, *(" / ".join(scores(*one)) for one in row)] for name, row in tallies.items()],
    )


def empty_scene(picture, count):
    """A sensor's noise, and light that drifts."""
    rng = np.random.default_rng(0)
    for index in range(count):
        light = 1 + 0.1 * np.sin(5 * index / count)
        noisy = light * picture + 5 * rng.standard_normal(picture.shape, np.float32)
        yield noisy.round().clip(0, 255).astype(np.uint8)


def known_answers(material):
    videos, out = material.data / "videos", material.work / "result"
    lobby = ", ".join(f"{start}-{end - 1}" for start, end in ours(videos / "lobby.mp4", out))

    ours(videos / "mouse.mp4", out, "--config=arena", "--scale=0.25")
    tracks = Counter(row["track"] for row in rows(out / "objects.csv"))
    covered = max(tracks.values()) / len(rows(out / "frames.csv"))

    picture = next(material.frames(1, "160x120", gray=False))[..., ::-1]
    options = {"crf": "28", "preset": "veryfast"}
    frames = empty_scene(picture, 600 * 10)
    empty = encode(material.work / "empty.mp4", frames, 10, "libx264", "yuv420p", options)
    print_table(
        "Known answers",
        ["Clip", "Found"],
        [
            ["lobby.mp4, dark from frame 448 to 1084", f"events in frames {lobby}"],
            ["mouse.mp4", f"{len(tracks)} tracks, the longest in {covered:.2%} of the frames"],
            ["Ten empty, noisy minutes of H.264", f"{len(ours(empty, out))} events"],
        ],
    )


def main(material):
    scenes = [scene for name in SETS for scene in (material.data / name).iterdir()]
    scenes.sort(key=lambda scene: scene.name.lower())
    report({scene.name: score_scene(scene, material.work) for scene in scenes})
    known_answers(material)
