"""Principal component analysis, the baseline: minimise Σ ‖x - Π x‖² over projectors of rank d.

With `spherize` it is the spherical PCA of Locantore et al. (1999).
"""

from typing import Annotated

import numpy as np
from msgspec import Meta

from rpca_cli.linalg import lapack
from rpca_cli.settings.options import OptionGroup
from rpca_cli.solvers.contract import Context, Fit, Report, Solver
from rpca_cli.solvers.subspace.cloud import Center, Cloud, footprint
from rpca_cli.solvers.subspace.options import Dimension, Refit, Spherize


class Options(OptionGroup, frozen=True):
    rank: Dimension = None
    center: Annotated[
        Center | None,
        Meta(description="What to subtract first. Unset: the mean; with spherize, the median."),
    ] = None
    spherize: Spherize = False
    refit: Refit = False


def solve(data: np.ndarray, options: Options, context: Context) -> Fit:
    center = options.center or ("median" if options.spherize else "mean")
    cloud = Cloud(data, center, options.spherize, context)
    rank = cloud.rank(options.rank)
    axes = np.eye(cloud.dimension)  # the cloud comes in its principal axes
    if options.spherize:
        with cloud.blas():
            axes = lapack.svd(cloud.points, full_matrices=False)[2]
    report = Report(resolved={"rank": options.rank or max(rank, 1)})
    return cloud.fit(axes[:rank], report, options.refit)


SOLVER = Solver(Options, lambda options, size: footprint(options.rank, size), solve=solve)
