"""Notices a camera that pans or zooms, from the textures of frames spread over a window."""

from itertools import pairwise

import cv2
import numpy as np

from rpca_cli.solvers.scene.camera import Tracker, homogeneous, patches, shift, warp

_PAN = 0.15  # of the frame's width or height; shake stays under this
_ZOOM = 1.1
_ALIKE = 0.35  # the correlation of two textures of one view is at least this
_IN_PLACE = 0.6  # a patch's correlation with the scene's
_FIXED, _GLIMPSED = 0.25, 0.13  # the share of such patches: in most frames, and on average
_SMALLEST = 32  # pixels a side: smaller frames correlate by chance

_REMEDY = "it is not followed there, so masks will be poor. Try --set camera=moving, or --frames"


def view_changes(
    textures: list[np.ndarray], numbers: list[int], scene: np.ndarray
) -> dict[str, str]:
    """A warning for each kind of change that shows in these frames. `scene` is a texture too."""
    if len(textures) < 4 or min(textures[0].shape) < _SMALLEST:
        return {}
    # Large objects mislead the tracker, but then some of the scene is still where it belongs.
    in_place = (patches(np.stack(textures)) * patches(scene[None])).sum(axis=3) > _IN_PLACE
    sides = np.concatenate([in_place[:, :2], in_place[:, -2:]], axis=1)  # A zoom moves these most.
    if np.quantile(sides.mean(axis=(0, 1)), 0.3) > _FIXED:
        return {}
    poses, likeness = _follow(textures)
    span = f"between frames {numbers[0]} and {numbers[-1]}"
    found = {}
    zooms = np.sqrt(np.abs(np.linalg.det(poses)))
    shifts = np.array([shift(pose, textures[0].shape) for pose in poses]) / textures[0].shape[::-1]
    if _range(np.log(zooms + 1e-9)) > np.log(_ZOOM):
        found["zoom"] = f"the camera zooms {span}"
    elif _range(shifts) > _PAN:
        found["pan"] = f"the camera pans {span}"
    elif (
        in_place.mean() < _GLIMPSED
        and np.median(likeness) < _ALIKE / 2
        and np.median([_detail(t) for t in textures]) > _ALIKE
    ):
        found["pan"] = f"the camera pans or cuts throughout, {span}"
    return {kind: f"{text}; {_REMEDY}" for kind, text in found.items()}


def _follow(textures: list[np.ndarray]) -> tuple[np.ndarray, list[float]]:
    """Each frame's motion since the first, and how like the frame before it each other one is."""
    key, key_pose = Tracker.of(textures[0]), np.eye(3)
    poses, likeness = [key_pose], []
    for before, seen in pairwise(textures):
        motion = key.match(seen)
        poses.append(homogeneous(motion) @ key_pose)
        step = poses[-1] @ np.linalg.pinv(poses[-2])
        likeness.append(_correlation(warp(before, step[:2]), seen))
        # Measuring from a key frame for as long as it is alike keeps errors from adding up.
        if _correlation(key.reference, seen) < 2 * _ALIKE:
            key, key_pose = Tracker.of(seen), poses[-1]
    return np.array(poses), likeness


def _range(values: np.ndarray) -> float:
    low, high = np.quantile(values, [0.03, 0.97], axis=0)
    return float(np.max(high - low))


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    one, other = first.ravel() - np.float32(128), second.ravel() - np.float32(128)
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + 1))


def _detail(texture: np.ndarray) -> float:
    """High where structure fills the picture; low for noise and for a mostly blank picture."""
    if np.median(cv2.absdiff(texture, np.full_like(texture, 128))) < 10:
        return 0.0
    return max(
        _correlation(texture[2:], texture[:-2]), _correlation(texture[:, 2:], texture[:, :-2])
    )
