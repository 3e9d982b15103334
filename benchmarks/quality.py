"""Masks and backgrounds of the default method on labelled scenes, beside the classic subtractors.

DATA_FOLDER/scenes, scenes-hard and scenes-moving hold one folder a scene, laid out as in CDnet:
input/, groundtruth/ and, for some, background.png.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import cv2
import numpy as np

from benchmarks.table import print_table
from rpca_cli.jobs.evaluate import Truth, evaluate

SETS = ["scenes", "scenes-hard", "scenes-moving"]
SUBTRACTORS = {
    "MOG2": cv2.createBackgroundSubtractorMOG2,
    "KNN": cv2.createBackgroundSubtractorKNN,
}


def subtractor_masks(create, frames):
    """At its defaults, but helped: it has seen the clip once, and a 5x5 median cleans up."""
    cv2.setRNGSeed(0)
    subtractor = create()
    for frame in frames.values():
        subtractor.apply(frame)
    for number, frame in frames.items():
        foreground = subtractor.apply(frame) == 255  # 127 is a shadow
        yield number, cv2.medianBlur(foreground.view(np.uint8), 5) > 0


def measure(scene, result):
    """The scene's F-measures, and its background errors if the true background is known."""
    command = ["decompose", scene / "input", "-o", result, "--write=mask"]
    subprocess.run([sys.executable, "-m", "rpca_cli", *command], check=True)
    frames = {int(p.stem[2:]): cv2.imread(str(p)) for p in sorted((scene / "input").glob("in*"))}
    truth = Truth.open(scene)
    scores = [evaluate(result, scene)["f_measure"]]
    scores += [truth.score(subtractor_masks(s, frames)).f_measure for s in SUBTRACTORS.values()]
    if not (scene / "background.png").exists():
        return scores, None
    empty = cv2.imread(str(scene / "background.png")).astype(float)
    found = cv2.imread(str(result / "background.png")), np.median(list(frames.values()), axis=0)
    return scores, [np.abs(picture - empty).mean() for picture in found]


def main(data):
    for name in SETS:
        report(Path(data) / name)


def report(scenes):
    scores, errors = {}, {}
    for scene in sorted(scenes.iterdir(), key=lambda path: path.name.lower()):
        with tempfile.TemporaryDirectory() as folder:
            scores[scene.name], errors[scene.name] = measure(scene, Path(folder) / "result")
    scores["**mean**"] = np.mean(list(scores.values()), axis=0)
    print_table(
        f"Masks of {scenes.name}: F-measure",
        ["Scene", "rpca", *SUBTRACTORS],
        [[name, *(f"{value:.3f}" for value in row)] for name, row in scores.items()],
    )
    print_table(
        "Background: mean absolute error in grey levels",
        ["Scene", "rpca", "Temporal median"],
        [[name, *(f"{value:.2f}" for value in row)] for name, row in errors.items() if row],
    )
