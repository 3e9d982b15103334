"""`compare.png`: the same frame as each method splits it."""

from pathlib import Path

import cv2
import imageio.v3 as iio
import numpy as np

_LEAST_WIDTH = 800


def write_comparison(path: Path, views: dict[str, np.ndarray]) -> None:
    """`views` has each method's side-by-side view."""
    if not views:
        return
    rows = []
    for name, view in views.items():
        zoom = max(1, -(-_LEAST_WIDTH // view.shape[1]))
        view = view.repeat(zoom, axis=0).repeat(zoom, axis=1)
        caption = np.full((26, *view.shape[1:]), 255, np.uint8)
        for panel, text in enumerate(["input", f"{name}: low rank", "sparse", "mask"]):
            at = (panel * view.shape[1] // 4 + 4, 19)
            cv2.putText(caption, text, at, cv2.FONT_HERSHEY_SIMPLEX, 0.5, (0, 0, 0), 1, cv2.LINE_AA)
        rows += [caption, view]
    iio.imwrite(path, np.vstack(rows))
