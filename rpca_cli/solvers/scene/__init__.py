"""The default method: a low-rank background, fitted with the foreground treated as missing.

For each window, `background` fits a model on a sample of frames: `camera` steadies them, `empty`
finds the empty scene and `subspace` how it changes, leaving out what is `hidden`. `split` then
places every frame in that subspace by `regression`.
"""

from rpca_cli.solvers.contract import Solver
from rpca_cli.solvers.scene.split import Options, footprint, stream

SOLVER = Solver(Options, footprint, stream=stream)
