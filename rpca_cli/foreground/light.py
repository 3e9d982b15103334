"""Light that the background's model has not seen, such as the shadow of a cloud or of a passer-by.

Light multiplies the scene by a gain that changes slowly from place to place. An object ends in an
edge. So light is whatever can be reached from the unchanged scene without crossing one.
"""

from collections.abc import Callable

import cv2
import numpy as np

from rpca_cli.foreground.images import binned, lower_third, resize, size_within, square

_PIXELS = 20_000
_SMALLEST = 24  # pixels a side
# Other texture, and an edge: times the frame's lower third of each, plus what light itself may add.
_ROUGH, _UNEVEN = 2.5, 0.012
_BENT, _CURVED = 5.0, 0.006
_STEEPEST = 0.12  # the change of gain over two pixels
_STRONGEST = 0.55  # gain, up or down
_UNCHANGED = 0.03  # a smaller gain is the scene as the model has it
_WIDTH = 7  # pixels over which the gain is averaged


def light_gain(
    change: np.ndarray, background: np.ndarray, shrink: Callable = binned
) -> np.ndarray | None:
    """By how much each pixel's background is brighter than the model has it, as a share.

    Both are brightnesses in float32, and `change` is the frame's less the background's.
    None if no light is worth removing.
    """
    if min(background.shape) < _SMALLEST:
        return None
    size = size_within(background.shape, _PIXELS)
    level = np.abs(shrink(background, size))
    change = shrink(change, size)
    level += 0.1 * cv2.mean(level)[0] + 1e-30
    gain = cv2.blur(change, (3, 3)) / cv2.blur(level, (3, 3))
    wide = cv2.blur(gain, (_WIDTH, _WIDTH))
    if cv2.norm(wide, cv2.NORM_INF) < _UNCHANGED / 2:
        return None
    smooth = _is_usual(cv2.blur(np.abs(change - gain * level), (3, 3)), _ROUGH, _UNEVEN * level)
    smooth &= _is_usual(np.abs(gain - wide) * level, _BENT, _CURVED * level)
    smooth &= cv2.morphologyEx(gain, cv2.MORPH_GRADIENT, square(1)) < _STEEPEST
    smooth &= np.abs(gain) < _STRONGEST
    count, labels = cv2.connectedComponents(smooth.view(np.uint8), connectivity=4)
    some = labels[::2, ::2]
    areas = np.bincount(some.ravel(), minlength=count)
    unchanged = np.bincount(some[np.abs(gain[::2, ::2]) < _UNCHANGED], minlength=count)
    is_scene = ((unchanged > 0.1 * areas) & (areas > 0.01 * some.size)) | (areas > 0.5 * some.size)
    is_scene[0] = False
    weights = is_scene.astype(np.float32).take(np.asarray(labels, np.intp))
    field = cv2.blur(gain * weights, (_WIDTH, _WIDTH)) / (
        cv2.blur(weights, (_WIDTH, _WIDTH)) + 0.02
    )
    return resize(field, background.shape[::-1])


def _is_usual(sizes: np.ndarray, factor: float, allowance: np.ndarray) -> np.ndarray:
    return sizes < factor * lower_third(sizes[::5, ::5]) + allowance
