"""Splits new frames by the states of a stored model: what `rpca apply` runs for `scene`."""

import math
from dataclasses import replace

import numpy as np

from rpca_cli.foreground.compiling import worth_compiling
from rpca_cli.foreground.doubts import UNFIT_MODEL
from rpca_cli.foreground.images import evenly
from rpca_cli.settings.options import OptionGroup
from rpca_cli.solvers.contract import (
    Clip,
    Context,
    Emit,
    Footprint,
    Outcome,
    Report,
    Size,
    Solver,
    batches,
)
from rpca_cli.solvers.scene import SOLVER as FIT
from rpca_cli.solvers.scene.background import filled, scaled
from rpca_cli.solvers.scene.camera import Tracker, shaken_motions, texture
from rpca_cli.solvers.scene.split import Steady, block_size, nearest_states, split_all, start_crew
from rpca_cli.solvers.scene.stored import State, from_model

_SAMPLE = 32  # frames that show whether the camera shakes


def stream(clip: Clip, options: OptionGroup, context: Context, emit: Emit) -> Outcome:
    model = context.start
    assert model
    start_crew(clip, context.crew)
    compiled = worth_compiling(clip.count, clip.shape)
    states = _following_shake(from_model(model, clip.shape, compiled), clip)
    blocks = batches(clip.frames(), block_size(math.prod(clip.shape)))
    split = Steady(states, context.rounded)
    tasks = (split.task(frames, context.crew) for frames in blocks)
    check = split_all(clip, tasks, context, emit)
    for warning in check.warnings(UNFIT_MODEL, context.number):
        context.warn(warning)
    shakes = any(state.background.tracker for state in states)
    report = Report(facts={"camera_shake": shakes, "states": len(states)})
    pictures = {state.number: state.background.picture.reshape(clip.shape) for state in states}
    return Outcome(model, len(model.basis), [report], states=pictures if states[1:] else {})


def _following_shake(states: list[State], clip: Clip) -> list[State]:
    """With a tracker for each state whose new frames are not where the model has the scene."""
    textures: list[list[np.ndarray]] = [[] for _ in states]
    for frame in clip.frames(evenly(clip.count, _SAMPLE).tolist()):
        (k,) = nearest_states(frame[None], states)
        textures[k].append(texture(filled(scaled(frame, states[k].background.unit))))
    for k, (state, seen) in enumerate(zip(states, textures, strict=True)):
        background = state.background
        tracker = Tracker.of(
            texture(scaled(background.picture.reshape(clip.shape), background.unit))
        )
        if seen and shaken_motions(tracker, seen) is not None:
            states[k] = state._replace(background=replace(background, tracker=tracker))
    return states


def footprint(options: OptionGroup, size: Size) -> Footprint:
    brief = FIT.footprint(FIT.options(), size._replace(frames=min(size.frames, 8)))
    return brief._replace(per_child=FIT.footprint(FIT.options(), size).per_child)


SOLVER = Solver(OptionGroup, footprint, stream=stream, makes_masks=True)
