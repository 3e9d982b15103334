"""Tables 1 and 2, Figure 2 and the two images of Sha, Shi and Yan."""

import cv2
import numpy as np

import rpca_cli
from benchmarks.table import print_table

DRAWS = 5

# (rank, outlier share): the printed error and iterations of Algorithm 1, then of Algorithm 2.
TABLE_1 = {
    (25, 0.2): (0.0075, 296, 0.0075, 68),
    (50, 0.2): (0.0101, 473, 0.0088, 77),
    (25, 0.4): (0.0635, 796, 0.0915, 187),
}
# Outlier share, noise, missing share, mu, lam, and the printed error.
TABLE_2 = [
    (0.2, 0.05, 0.1, 0.5, 0.04, 0.0079),
    (0.2, 0.05, 0.2, 0.5, 0.04, 0.0088),
    (0.2, 0.05, 0.5, 0.5, 0.04, 0.0201),
    (0.05, 0.01, 0.5, 0.1, 0.01, 0.0015),
]


def trials(rank, share, noise=0.05, missing=0.0, bound=None, draws=DRAWS, **options):
    """Each draw's relative error and iterations on the paper's 500x500 data."""
    figures = []
    for seed in range(draws):
        rng = np.random.default_rng(seed)
        L = rng.standard_normal((500, rank)) @ rng.standard_normal((rank, 500))
        outliers = 3 * np.abs(L).mean() * rng.uniform(-1, 1, L.shape)
        D = np.where(rng.random(L.shape) < share, outliers, L) + rng.normal(0, noise, L.shape)
        D[rng.random(L.shape) < missing] = np.nan
        result = rpca_cli.decompose(D, "gauss-newton", rank=bound or rank + 5, **options)
        figures.append((np.linalg.norm(result.low_rank - L) / np.linalg.norm(L), result.iterations))
    return np.array(figures)


def table_1():
    rows = []
    for (rank, share), printed in TABLE_1.items():
        ours = [
            np.median(trials(rank, share, mu=0.6, lam=0.04, **options), axis=0)
            for options in ({"accelerate": False}, {"start": "zero"}, {})
        ]
        cells = [printed[:2], ours[0], printed[2:], *ours[1:]]
        rows.append([rank, f"{share:.0%}", *(f"{e:.4f} in {n:.0f}" for e, n in cells)])
    header = [
        "Rank",
        "Outliers",
        "Alg. 1, paper",
        "Ours",
        "Alg. 2, paper",
        "Ours from zero",
        "Ours",
    ]
    print_table("Gauss-Newton, Table 1: median relative error, and iterations", header, rows)


def table_2():
    rows = [
        [
            f"{share:.0%}",
            noise,
            f"{missing:.0%}",
            printed,
            f"{np.median(ours):.4f}",
            f"{ours.max():.4f}",
        ]
        for share, noise, missing, mu, lam, printed in TABLE_2
        for ours in [trials(25, share, noise, missing, mu=mu, lam=lam)[:, 0]]
    ]
    header = ["Outliers", "Noise", "Missing", "Paper", "Ours, median", "Ours, worst draw"]
    print_table("Gauss-Newton, Table 2: relative error with missing entries", header, rows)


def figure_2():
    bounds = [20, 25, 27, 30, 33, 35]
    rows = [
        [name, *(f"{trials(25, 0.2, bound=p, draws=1, **options)[0, 0]:.4f}" for p in bounds)]
        for name, options in (
            ("mu=0.6", {"mu": 0.6, "lam": 0.04}),
            ("mu=0", {"mu": 0, "lam": 0.02}),
        )
    ]
    print_table("Gauss-Newton, Figure 2: error by bound, at rank 25", ["Bound", *bounds], rows)


def images(folder):
    rows = []
    for name, rank, bound in (("cameraman", 37, 42), ("barbara", None, 50)):
        clean = cv2.imread(str(folder / f"{name}.png"), cv2.IMREAD_GRAYSCALE).astype(float)
        U, s, Vt = np.linalg.svd(clean, full_matrices=False)
        clean = U[:, :rank] * s[:rank] @ Vt[:rank]
        rng = np.random.default_rng(0)
        impulses = 255 * rng.integers(0, 2, clean.shape)
        noisy = np.where(rng.random(clean.shape) < 0.2, impulses, clean) + rng.normal(
            0, 4, clean.shape
        )
        rows.append([name, bound])
        for options in ({"mu": 0, "lam": 0.03}, {"mu": 0.5, "lam": 0.06}, {}):
            found = rpca_cli.decompose(noisy, "gauss-newton", rank=bound, **options).low_rank
            rows[-1].append(f"{10 * np.log10(255**2 / np.mean((found - clean) ** 2)):.1f}")
    header = ["Image", "Bound", "mu=0, lam=0.03", "mu=0.5, lam=0.06", "Defaults"]
    print_table("Gauss-Newton on images with 20% impulse noise: PSNR in dB", header, rows)


def main(data):
    table_1()
    table_2()
    figure_2()
    if data:
        images(data / "images")
