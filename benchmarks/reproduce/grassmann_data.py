"""Data with a known answer for the Grassmannian solver and the tracker."""

import numpy as np

SWITCH = 130  # the frame at which the light changes
LIGHTS = {
    "dimmed": lambda scene, x, y: scene / 2,
    "from one side": lambda scene, x, y: scene * (0.4 + 0.9 * x),
    "half the room": lambda scene, x, y: scene + 50 * (x > 0.55),
    "a lamp": lambda scene, x, y: scene + 80 * np.exp(-((x - 0.3) ** 2 + (y - 0.4) ** 2) / 0.03),
    "a faint patch": lambda scene, x, y: scene + 6 * (x > 0.7),
    "another scene": lambda scene, x, y: scene[::-1, ::-1],
}


def paper_matrix(size, rank, outliers, missing=0.0, noise=0.0, seed=0):
    """Section 6.2: the data, and its low-rank part of unit standard deviation."""
    rng = np.random.default_rng(seed)
    shape = (size, size)
    left, singular, right = np.linalg.svd(rng.standard_normal(shape))
    truth = (left[:, :rank] * singular[:rank]) @ right[:rank]
    truth /= truth.std()
    data = truth + (rng.random(shape) < outliers) * rng.uniform(-5, 5, shape)
    data += noise * rng.standard_normal(shape)
    data[rng.random(shape) < missing] = np.nan
    return data, truth


def switched_clip(light, frames=240, noise=2.0, speed=1.0, seed=0):
    """Two walkers in a 64x48 room: 8-bit frames, the true backgrounds, and the walkers' masks."""
    rng = np.random.default_rng(seed)
    y, x = np.mgrid[0:1:48j, 0:1:64j]
    scene = 110 + 30 * np.sin(7 * x) * np.cos(5 * y) + rng.uniform(-25, 25, x.shape)
    before = np.arange(frames)[:, None, None] < SWITCH
    truth = np.where(before, scene, LIGHTS[light](scene, x, y))
    clip, walkers = truth.copy(), np.zeros(truth.shape, bool)
    for time in range(frames):
        for top, pace, start, grey in [(5, speed, 0, 240), (26, -1.5 * speed, 20, 15)]:
            body = np.s_[time, top : top + 14, (np.arange(8) + start + int(time * pace)) % 64]
            clip[body], walkers[body] = grey, True
    clip += noise * rng.standard_normal(clip.shape)
    return clip.round().clip(0, 255).astype(np.uint8), truth, walkers


def relative_error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def frame_errors(estimate, truth):
    """The root mean square error of each frame."""
    return np.sqrt(np.square(estimate - truth).reshape(len(truth), -1).mean(axis=1))


def wake(walkers, frames=10):
    """The pixels that a walker covers, or has covered in the last few frames."""
    return np.array([walkers[max(t - frames, 0) : t + 1].any(axis=0) for t in range(len(walkers))])
