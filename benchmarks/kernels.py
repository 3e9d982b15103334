"""What each compiled kernel saves: a whole command with it, and with its plain form in its place.

python -m benchmarks.kernels [SWAP] decompose ...
"""

import os
import sys
from unittest.mock import patch

import numpy as np

from benchmarks.measure import process
from benchmarks.table import print_table, speedup, two
from rpca_cli.cli import main
from rpca_cli.resources.machine import ONE_THREAD_EACH

F4 = np.float32
WIDTH = 512  # columns that a NumPy form takes at a time, so that its arrays stay in cache


def replay_in_numpy():
    from rpca_cli.solvers.pcp import replay

    def iterate(M, seen, start, factors, layout, bounds, ratios, _, last_B, last_U):
        assert not seen.size
        rows, sums = len(M), np.zeros(3)
        for first in range(0, M.shape[1], WIDTH):
            columns = np.s_[:, first : first + WIDTH]
            m = M[columns].copy()
            u = F4(start) * (m + m[-1])
            u[-1] = 0
            a = m + u
            for (at, size), bound, ratio in zip(layout, bounds, ratios, strict=True):
                low = b = factors[at:][: (size or rows) * rows].reshape(-1, rows) @ a
                if size:
                    low = factors[at + size * rows :][: size * rows].reshape(rows, size) @ b
                t = m - low + u
                y = t.clip(-bound, bound)
                y[-1] = 0
                a, earlier, u = (1 + ratio) * y - t + m, u, y * ratio
            last_B[columns], last_U[columns] = b[: len(last_B)], y
            sums += np.square(y - earlier).sum(), np.abs(m - low)[:-1].sum(), np.vdot(m, y)
        return tuple(sums)

    replay.compiled = lambda *_: iterate


def regression_in_numpy():
    from rpca_cli.solvers.common import sampling

    def regress(R, Y, seen, V, ridge, phases, _):
        assert not seen.size
        rows, ridge = len(R), ridge[:, None]
        for first in range(0, R.shape[1], WIDTH):
            columns = np.s_[:, first : first + WIDTH]
            r, y = R[columns].copy(), Y[columns]
            for scale, is_log, tol, max_steps in phases:
                for _ in range(int(max_steps)):
                    z = np.abs(r) / scale
                    w = 1 / (1 + z * z if is_log else np.maximum(z, 1))
                    g = V.T @ (w * r) - ridge * y
                    d = g / (w.mean(axis=0) + ridge)
                    e = V @ d
                    bend = (ridge * d * d).sum(axis=0) + np.einsum("ij,ij,ij->j", w, e, e)
                    step = 1.3 * (g * d).sum(axis=0) / (bend + 1e-30)
                    r -= step * e
                    y += step * d
                    if np.square(step * d).sum(axis=0).max() < rows * (tol * scale) ** 2:
                        break
            R[columns] = r

    sampling.compiled = lambda *_: regress


def products_by_blas():
    from numba.extending import overload

    from rpca_cli.linalg.strips import product

    def by_blas(F, X, out):
        np.dot(F, X, out)

    overload(product)(lambda F, X, out: by_blas)  # numba takes the first overload that fits.


def unpacking_in_numpy():
    from rpca_cli.linalg.packed import PackedRows

    def product(self, coordinates, columns, out):
        np.matmul(coordinates, self[:, columns], out=out[:, columns])

    PackedRows.product = product


def frames_by_opencv():
    from rpca_cli.linalg import compiled

    compiled.CACHED = sys.maxsize


def kernels(material):
    """Each run has one thread, and is the best of three turns. The first turn fills the cache."""
    ialm = [material.video, "--method=ialm", "--frames=:200"]
    grassmann = [material.stack(200), "--method=grassmann"]
    full_hd = [material.encoded("1080p.mp4", material.frames(200, "1920x1080", gray=False))]
    comparisons = {
        "`ialm`": (ialm, [replay_in_numpy, products_by_blas, unpacking_in_numpy]),
        "`grassmann`": (grassmann, [regression_in_numpy]),
        "`scene`": (full_hd, [frames_by_opencv]),
    }

    def run(arguments, swap):
        flags = ["-o", material.work / "out", "--force", "--threads=1", "--quiet", "--json"]
        # A kernel that was compiled with a swapped helper must not reach the package's own cache.
        cache = str(material.work / "-".join(["cache", *swap]))
        with patch.dict(os.environ, ONE_THREAD_EACH, NUMBA_CACHE_DIR=cache):
            return process(sys.executable, "-m", __name__, *swap, "decompose", *arguments, *flags)

    rows = []
    for name, (arguments, swaps) in comparisons.items():
        variants = [[], *([swap.__name__] for swap in swaps)]
        turns = [[run(arguments, swap) for swap in variants] for _ in range(3)]
        usual, *others = (min(runs) for runs in zip(*turns, strict=True))
        for swap, plain in zip(swaps, others, strict=True):
            seconds = two(usual.seconds), two(plain.seconds)
            rows.append([name, swap.__name__.replace("_", " "), *seconds, speedup(usual, plain)])
    header = ["Method", "In the kernel's place", "Seconds with it", "Without it", "Speed-up"]
    print_table("What the kernels save", header, rows)


if __name__ == "__main__":
    if sys.argv[1] != "decompose":
        globals()[sys.argv.pop(1)]()
    main()
