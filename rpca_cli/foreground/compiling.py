"""Whether a clip is judged by the plain `passes` or the compiled `kernels`."""

import math
from types import ModuleType

from rpca_cli.foreground import passes
from rpca_cli.linalg.compiled import CACHED, WORTHWHILE


def worth_compiling(count: int, shape: tuple[int, ...]) -> bool:
    pixels = math.prod(shape[:2])
    return len(shape) > 1 and pixels > CACHED and count * pixels >= WORTHWHILE


def chosen(compiled: bool) -> ModuleType:
    if not compiled:
        return passes
    from rpca_cli.foreground import kernels

    return kernels
