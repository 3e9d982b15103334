"""The fitted states of a scene, and their passage through `model.npz`."""

from typing import NamedTuple

import numpy as np

from rpca_cli.errors import InputError
from rpca_cli.foreground.masks import Masker
from rpca_cli.foreground.residual import judged_size
from rpca_cli.solvers.contract import Model, Outcome, Report
from rpca_cli.solvers.scene.background import Background
from rpca_cli.solvers.scene.regression import Regression

_NUMBERS, _MOVING = "scene_numbers", "scene_moving"
_SCALARS = ("unit", "step", "contrast", "spread", "quiet", "shadow", "sensitivity")  # of a masker


class State(NamedTuple):
    number: int
    background: Background
    masker: Masker


def to_model(states: list[State]) -> Model:
    """One basis for all states, in which each has its components. The first gives the centre."""
    import scipy.linalg  # The crew's processes do without.

    rows = np.vstack([state.background.components for state in states])
    # NumPy's works in float64, and on a copy.
    basis, triangle = scipy.linalg.qr(rows.T, overwrite_a=True, mode="economic")
    ends = np.cumsum([len(state.background.components) for state in states])
    arrays = {_NUMBERS: np.array([state.number for state in states])}
    for (number, background, masker), mixing in zip(
        states, np.split(triangle.T, ends), strict=False
    ):
        arrays |= {
            f"scene_{number}_components": mixing,
            f"scene_{number}_starts": background.regression.starts,
            f"scene_{number}_noise": np.concatenate([masker.noise, masker.least[None]]),
            f"scene_{number}_scalars": np.array(
                [background.unit, *(getattr(masker, name) for name in _SCALARS)]
            ),
        }
        if background.stuck.size:
            arrays[f"scene_{number}_stuck"] = background.stuck
    return Model(basis.T, states[0].background.picture, arrays)


def moving_outcome(background: np.ndarray) -> Outcome:
    """Of a clip without a fixed view. The model has one view, and says that it is no more."""
    row = background.reshape(1, -1).astype(np.float64)
    basis = row / norm if (norm := np.linalg.norm(row)) else np.eye(1, row.size)
    model = Model(basis.astype(np.float32), None, {_MOVING: np.ones(1)})
    return Outcome(model, 1, [Report(facts={"camera_shake": False, "states": 0})], background)


def is_of_moving_camera(model: Model) -> bool:
    return _MOVING in model.state


def holds_states(model: Model) -> bool:
    """The first release stored a basis alone."""
    return _NUMBERS in model.state


def from_model(model: Model, shape: tuple[int, ...], compiled: bool = False) -> list[State]:
    def array(name: str, *wanted: int) -> np.ndarray:
        """A length of 0 is any."""
        found = model.state.get(name, np.zeros(0))
        fits = found.ndim == len(wanted) and all(
            n in (0, m) for n, m in zip(wanted, found.shape, strict=True)
        )
        if not (fits and found.size and found.dtype.kind in "iuf" and np.isfinite(found).all()):
            raise InputError(f"the model's {name} is damaged; fit it again")
        return found

    states = []
    for number in map(int, array(_NUMBERS, 0)):
        mixing = array(f"scene_{number}_components", 0, len(model.basis))
        starts = array(f"scene_{number}_starts", 0, len(mixing))
        noise = array(f"scene_{number}_noise", 3, *judged_size(shape)[::-1]).astype(np.float32)
        unit, *scalars = array(f"scene_{number}_scalars", 1 + len(_SCALARS)).tolist()
        components = (mixing @ model.basis).astype(np.float32, copy=False)
        name = f"scene_{number}_stuck"
        stuck = array(name, 2, 0) if name in model.state else np.zeros((2, 0))
        stuck = stuck[:, (stuck[0] >= 0) & (stuck[0] < components.shape[1])]
        background = Background(components, unit, Regression.on(components, starts), None, stuck)
        named = dict(zip(_SCALARS, scalars, strict=True))
        masker = Masker(noise=noise[:2], least=noise[2], compiled=compiled, **named)
        states.append(State(number, background, masker))
    return states
