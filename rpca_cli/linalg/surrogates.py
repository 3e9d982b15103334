"""Smooth surrogates of the l0 norm: equation (34) of Hage and Kleinsteuber.

Each takes residuals z in units of its smoothing width, which is the paper's μ for `atan` and √μ for
the others. It is shifted and scaled to z²/2 near zero, which moves no minimiser.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

PenaltyName = Literal["lp", "log", "atan"]

_LARGEST = 1e9  # the square of a wild value must not overflow float32
_SMALLEST = 1e-9


@dataclass(frozen=True)
class Penalty:
    name: PenaltyName
    p: float = 0.5

    def width(self, mu: float) -> float:
        """The residual, in the data's units, at which a smoothing μ stops being quadratic."""
        return mu if self.name == "atan" else mu**0.5

    def mu(self, width: float) -> float:
        return width if self.name == "atan" else width**2

    def __call__(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        """The sum of h(z), and the weights h'(z)/z, which fall from 1 at zero."""
        size = np.abs(z)
        np.clip(size, _SMALLEST, _LARGEST, out=size)
        base = np.square(size)
        base += 1
        if self.name == "atan":
            angle = np.arctan(size)
            base *= size
            weights = np.divide(angle, base, out=base)
            return float(np.square(angle, out=angle).sum()) / 2, weights
        terms = np.log(base, out=size)
        if self.name == "log":
            return float(terms.sum()) / 2, np.divide(1, base, out=base)
        terms *= self.p / 2
        weights = np.divide(np.exp(terms, out=terms), base, out=base)
        terms -= 1
        return float(terms.sum()) / self.p, weights
