"""The experiments of the REAPER and rREAPER papers, with our figures beside theirs.

DATA/faces holds `ALL_SUBJECTS` (Extended Yale B, cropped) and clutter.
"""

import time
import warnings
from pathlib import Path

import numpy as np
from PIL import Image

import rpca_cli
from benchmarks.reproduce.haystack import haystack, projector_error
from benchmarks.table import print_table

ALPHAS = (0.25, 0.5, 0.75, 1, 2)
TABLE_1 = {
    10: (0.0648, 0.0646, 0.0645, 0.0645, 0.0646),
    100: (25.0523, 25.0523, 24.0569, 16.0576, 0.0646),
}
TABLE_2 = [  # with the paper's error and seconds
    ("rREAPER, α = 0.75", {"method": "rreaper", "alpha": 0.75}, 0.0651, 0.5953),
    ("PCA-L1", {"method": "nonconvex", "algorithm": "pca-l1"}, 3.4235, "0.0490"),
    ("Nested Weiszfeld", {"method": "nonconvex", "algorithm": "weiszfeld"}, 0.3583, 0.1613),
    ("R1-PCA", {"method": "nonconvex", "algorithm": "r1-pca"}, 0.0662, 0.4856),
    ("FMS", {"method": "nonconvex", "algorithm": "fms"}, 0.0662, "0.0230"),
    ("GGD", {"method": "nonconvex", "algorithm": "ggd"}, 0.0662, 0.0149),
    ("REAPER", {"method": "reaper"}, "", ""),
    ("PCA", {"method": "pca"}, "", ""),
]
ALL_SUBJECTS = ("yaleB01", "yaleB02", "yaleB05", "yaleB08", "yaleB11")
SUBJECTS = ("yaleB01", "yaleB11")
PATCH_CENTRES = ((55, 45), (100, 84), (90, 138), (150, 84))  # eye, nose, cheek and mouth


def error(draw, **options):
    points, truth = draw
    return projector_error(rpca_cli.decompose(points.T, refit=False, **options).basis.T, truth)


def table_1():
    draw, rows = haystack(0), []
    for rank, printed in TABLE_1.items():
        ours = [error(draw, method="rreaper", rank=rank, alpha=alpha) for alpha in ALPHAS]
        rows += [[rank, "ours", *(f"{value:.4f}" for value in ours)], [rank, "paper", *printed]]
    header = ["d", "", *(f"α = {alpha}" for alpha in ALPHAS)]
    print_table("rREAPER, Table 1: error on one haystack", header, rows)


def table_2():
    draws, rows = [haystack(seed) for seed in range(100)], []
    for name, options, *printed in TABLE_2:
        start = time.perf_counter()
        mean = np.mean([error(draw, rank=10, **options) for draw in draws])
        seconds = (time.perf_counter() - start) / len(draws)
        rows.append([name, f"{mean:.4f}", printed[0], f"{seconds:.3f}", printed[1]])
    header = ["Method", "Error", "Paper", "Seconds", "Paper"]
    print_table("rREAPER, Table 2: means over 100 haystacks", header, rows)


def exact_recovery():
    rows = []
    for dimension, inliers, outliers in [(1, 20, 200), (10, 100, 25), (10, 100, 200)]:
        draws = [haystack(seed, dimension, inliers, outliers, noise=0) for seed in range(25)]
        reaper, pca = (
            [error(draw, method=method, rank=dimension) for draw in draws]
            for method in ("reaper", "pca")
        )
        rows.append(
            [dimension, inliers, outliers, f"{max(reaper):.0e}", "< 1e-05", f"{min(pca):.2f}"]
        )
    header = ["d", "Inliers", "Outliers", "REAPER, worst", "Paper", "PCA, best"]
    print_table("REAPER, section 3.2: error on 25 noiseless haystacks", header, rows)


def dimension_by_lcurve():
    rows = []
    for noise in (0.01, 0.1):
        found = clear = 0
        for seed in range(50):
            dimension, scale = 3 + seed % 13, (1, 255, 65535, 1e-6)[seed % 4]
            points, _ = haystack(seed, dimension, noise=noise)
            with warnings.catch_warnings(action="ignore"):
                curve = rpca_cli.lcurve(scale * points.T, d=25)
            found += curve.dimension == dimension
            clear += len(curve.candidates) == 1
        rows.append([noise, f"{found} of 50", f"{clear} of 50"])
    title = "The L-curve with d = 25: dimensions 3 to 15, scales 1e-6 to 65535"
    print_table(title, ["Noise", "True dimension", "Clear corner"], rows)


def read_images(folder, pattern="*_P00A[+-]*.pgm"):
    return np.array([Image.open(path).convert("L") for path in sorted(folder.glob(pattern))])


def faces_in_a_crowd(folder):
    clutter, rows = read_images(folder / "clutter", "*.jpg"), []
    methods = {
        "PCA": ("pca", False),
        "Spherical PCA": ("pca", True),
        "REAPER": ("reaper", False),
        "S-REAPER": ("reaper", True),
    }
    for subject in SUBJECTS:
        faces = read_images(folder / subject)
        crowd, unseen = np.concatenate([faces[:32], clutter]), faces[32:]
        row = [subject]
        for method, spherize in methods.values():
            options = {"rank": 9, "center": "median", "spherize": spherize, "refit": False}
            result = rpca_cli.decompose(crowd, method=method, **options)
            # Any projection is a point of the affine subspace.
            offsets = (unseen - result.low_rank[0].astype(float)).reshape(len(unseen), -1)
            residuals = offsets - offsets @ result.basis @ result.basis.T
            row.append(f"{np.median(np.linalg.norm(residuals, axis=1)):.0f}")
        rows.append(row)
    title = "REAPER, section 5.4: median distance to the unseen faces"
    print_table(title, ["Subject", *methods], rows)


def patched_faces(folder):
    rows = []
    for subject in SUBJECTS:
        clean = read_images(folder / subject)
        for side, fill in [
            (60, "white"),
            (40, "white"),
            (60, "noise"),
            (40, "noise"),
            (60, "black"),
        ]:
            faces, rng = clean.copy(), np.random.default_rng(0)
            for face, (y, x) in zip(faces, PATCH_CENTRES, strict=False):
                patch = {"white": 255, "black": 0, "noise": rng.integers(0, 256, (side, side))}
                face[y - side // 2 : y + side // 2, x - side // 2 : x + side // 2] = patch[fill]
            robust, plain = {"method": "rreaper", "alpha": 1000}, {"method": "pca"}
            results = [
                rpca_cli.decompose(faces, rank=5, **options)
                for options in (
                    robust | {"refit": False},
                    plain,
                    robust | {"refit_rank": 5},
                    plain | {"refit": True},
                )
            ]
            caught = (np.argsort(-results[0].outlier_score)[:4] < 4).sum()
            errors = [rms((result.low_rank - clean)[:4]) for result in results]
            rows.append([subject, f"{side}x{side} {fill}", caught, *(f"{e:.1f}" for e in errors)])
    title = "rREAPER, section 8.4: patches on four faces, d = 5; RMS error against the clean four"
    methods = ["rREAPER", "PCA", "rREAPER, refit", "PCA, refit"]
    print_table(title, ["Subject", "Patch", "Among the top 4", *methods], rows)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def with_patches(clean, fill, rng, count=6):
    """The faces with a square of 35 to 65 pixels anywhere on some of them, and where those are."""
    hidden = np.zeros(clean.shape, bool)
    for index in rng.choice(len(clean), count, replace=False):
        side = rng.integers(35, 66)
        y, x = (rng.integers(size - side + 1) for size in clean.shape[1:])
        hidden[index, y : y + side, x : x + side] = True
    patch = {"white": 255, "black": 0, "noise": rng.integers(0, 256, clean.shape)}[fill]
    return np.where(hidden, patch, clean).astype(np.uint8), hidden


def faces_by_lcurve(folder, subjects=ALL_SUBJECTS):
    clutter, rows = read_images(folder / "clutter", "*.jpg"), []
    for subject in subjects:
        clean, rng = read_images(folder / subject), np.random.default_rng(int(subject[-2:]))
        errors, inside, caught = [], [], 0
        for fill in 2 * ("white", "black", "noise"):
            faces, hidden = with_patches(clean, fill, rng)
            result = rpca_cli.lcurve(faces, d=25).result
            errors.append(rms(result.low_rank - clean))
            inside.append(rms((result.low_rank - clean)[hidden]))
            caught += hidden[np.argsort(-result.outlier_score)[:6]].any(axis=(1, 2)).sum()
        others = clutter[rng.choice(len(clutter), 32, replace=False)]
        mixed = rpca_cli.lcurve(np.concatenate([clean, others]), d=25).result
        figures = [f"{np.mean(values):.1f} ({max(values):.1f})" for values in (errors, inside)]
        crowded = rms(mixed.low_rank[: len(clean)] - clean)
        rows.append([subject, *figures, f"{caught} of 36", f"{crowded:.1f}"])
    title = "lcurve with d = 25: RMS error against the clean faces; mean (worst) of six folders"
    header = ["Subject", "All faces", "In the patches", "Among the top 6", "With 32 others"]
    print_table(title, header, rows)


def main(data: Path | None) -> None:
    table_1()
    table_2()
    exact_recovery()
    dimension_by_lcurve()
    if data is not None:
        faces_in_a_crowd(data / "faces")
        patched_faces(data / "faces")
        faces_by_lcurve(data / "faces")
