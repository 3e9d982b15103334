"""Each solver beside a peer, and beside what the machine allows."""

import numpy as np

from benchmarks.measure import call
from benchmarks.table import print_table

HEADER = ["", "Seconds", "Over ours", "Peak MB", "Over ours"]


def beside(name, run, ours):
    time, memory = run.seconds / ours.seconds, run.megabytes / ours.megabytes
    return [name, f"{run.seconds:.2f}", f"{time:.1f}x", f"{run.megabytes:.0f}", f"{memory:.1f}x"]


def ialm(material):
    clip, saved = material.stack(200), [material.work / f"{name}.npy" for name in "abc"]
    ours = call("ours", clip, "ialm", {}, saved[0], repeats=3)
    runs = {
        "`ialm`": ours,
        "`pyrpca`, tol 1e-4, float32": call("pyrpca", clip, "float32", 1e-4, saved[1]),
        "`pyrpca`, its defaults": call("pyrpca", clip, "float64", 1e-7, saved[2]),
    }
    reference = np.load(saved[2])
    rows = [
        [*beside(name, run, ours), f"{np.sqrt(np.mean((np.load(path) - reference) ** 2)):.3f}"]
        for (name, run), path in zip(runs.items(), saved, strict=True)
    ]
    print_table("PCP on 200 grey frames of 320x240", [*HEADER, "RMS from the last"], rows)


def real_size(material):
    """The sampled paths beside the exact ones, and `ialm` beside the products that it needs."""
    colour, rows = material.stack(200, "768x576", gray=False), []
    ours = call("ours", colour, "ialm", {})
    entries, rate = np.load(colour, mmap_mode="r").size, call("machine").printed["flops"]
    limit = entries * _ialm_flops(ours.printed, 200, entries) / rate
    row = [f"{ours.seconds:.1f}", f"{limit:.1f}", f"{ours.seconds / limit:.2f}x"]
    header = ["Seconds", f"Its products at {rate / 1e9:.0f} GFLOP/s", "Over the limit"]
    print_table("`ialm` on 200 colour frames of 768x576", header, [row])

    grey, saved = material.stack(200), [material.work / f"{name}.npy" for name in "ab"]
    cases = [("ialm", grey)]
    if material.data:
        others = {"videos/car-detection.mp4": "768x432", "videos/lobby.mp4": "160x128"}
        others["scenes/highway/input"] = "320x240"
        cases += [
            ("ialm", material.stack(200, size, material.data / name, False))
            for name, size in others.items()
        ]
    cases += [
        ("gauss-newton", material.stack(200, "768x576")),
        ("grassmann", grey),
        ("stable-pcp", grey),
    ]
    for method, clip in cases:
        ours = call("ours", clip, method, {}, saved[0])
        exact = call("ours", clip, method, {"sample": False}, saved[1])
        first, second = (np.load(path, mmap_mode="r")[::7] for path in saved)
        speed, apart = exact.seconds / ours.seconds, np.sqrt(np.mean((first - second) ** 2))
        rows.append(
            [f"`{method}`", clip.stem, f"{ours.seconds:.1f}", f"{speed:.1f}x", f"{apart:.3f}"]
        )
    header = ["Method", "Clip", "Seconds", "Over `sample: false`", "RMS from it"]
    print_table("Learning on a sample, 200 frames", header, rows)


def square(material):
    rng = np.random.default_rng(0)
    L = rng.standard_normal((2000, 50)) @ rng.standard_normal((50, 2000))
    path, saved = material.work / "square.npy", material.work / "found.npy"
    np.save(path, L + (rng.random(L.shape) < 0.05) * rng.uniform(-50, 50, L.shape))
    rows, ours = [], None
    for name, arguments in {
        "`ialm`": ("ours", path, "ialm", {"tol": 1e-7}),
        "`pyrpca`": ("pyrpca", path, "float64", 1e-7),
    }.items():
        run = call(*arguments, saved)
        ours = ours or run
        error = np.linalg.norm(np.load(saved) - L) / np.linalg.norm(L)
        rows.append([*beside(name, run, ours), f"{error:.0e}"])
    print_table("PCP on 2000x2000 of rank 50, 5% outliers, tol 1e-7", [*HEADER, "Error"], rows)


def gauss_newton(material):
    clip, saved = material.stack(200), material.work / "found.npy"
    data = np.load(clip).reshape(200, -1).T
    np.save(double := material.work / "double.npy", np.load(clip).astype(float))
    rows, ours = [], None
    for name, arguments in {
        "`gauss-newton`": ("ours", clip, "gauss-newton", {"rank": 2}),
        "`gauss-newton` in float64": ("ours_in_double", double, "gauss-newton", {"rank": 2}),
        "`rpca` (AccAltProj), float64": ("acc_alt_proj", clip, 2),
    }.items():
        run = call(*arguments, saved, repeats=3)
        ours = ours or run
        rows.append([*beside(name, run, ours), f"{np.abs(data - np.load(saved)).mean():.2f}"])
    print_table("Rank 2 on 200 grey frames of 320x240", [*HEADER, "Mean absolute residual"], rows)


def subspaces(material):
    faces = material.stack(64, "640x480", material.faces)
    peer, curve = call("svd", faces, repeats=3), call("our_lcurve", faces, 25, repeats=3)
    fit = call("ours", faces, "rreaper", {"rank": 25, "alpha": curve.printed["alpha"]}, repeats=3)
    runs = {
        "`numpy.linalg.svd`": peer,
        "One `rreaper` fit": fit,
        f"An L-curve of {curve.printed['points']} points": curve,
    }
    rows = [
        [n, f"{run.seconds:.2f}", f"{run.seconds / peer.seconds:.2f}"] for n, run in runs.items()
    ]
    print_table("64 faces of 640x480, d = 25", ["", "Seconds", "Share of the SVD"], rows)


def tracker(material):
    clip = material.stack(795)
    peer = call("mog2", clip, repeats=3)
    runs = {
        "OpenCV's MOG2": peer,
        "`Tracker.update`": call("our_tracker", clip, repeats=3),
        '`decompose(method="track")`': call("ours", clip, "track", {}, repeats=3),
    }
    rows = [
        [n, f"{795 / r.seconds:.0f}", f"{peer.seconds / r.seconds:.2f}x"] for n, r in runs.items()
    ]
    print_table("Tracking 795 grey frames of 320x240", ["", "Frames a second", "Over MOG2"], rows)


def _thresholding_flops(run, n):
    """A Gram matrix (half a product, by symmetry) and the shrinkage, for each iteration."""
    return sum(n + min(2 * n, 4 * rank) for rank in run["ranks"])


def _ialm_flops(run, n, entries):
    """The sample's iterations; then for all pixels the shrinkages, Y·Yᵀ and the low-rank part."""
    replay = sum(min(2 * n, 4 * rank) for rank in run["ranks"]) + n + 2 * run["rank"]
    return replay + _thresholding_flops(run, n) * run["sample"] * n / entries


# The least work for an entry of n frames of bytes: float32 flops (float64 counts twice), bytes.
COSTS = {
    "ialm": ({}, lambda run, n: (_ialm_flops(run, n, n * 320 * 240), 6)),
    "gauss-newton": ({"rank": 2}, lambda run, n: (28 * run["iterations"], 2 * run["iterations"])),
    "stable-pcp": ({}, lambda run, n: (2 * _thresholding_flops(run, n), 72 * run["iterations"])),
    "grassmann": ({"rank": 2}, lambda run, n: (80 * run["iterations"], 10 * run["iterations"])),
    "track": ({}, lambda run, n: (12 * run["rank"], 9)),
    "scene": ({}, lambda run, n: (4 * run["rank"], 10)),
    "rreaper": ({"rank": 9}, lambda run, n: (2 * n + 8 * run["rank"], 10)),
    "reaper": ({"rank": 9}, lambda run, n: (2 * n + 8 * run["rank"], 10)),
    "outlier-pursuit": ({}, lambda run, n: (2 * n + 8 * run["rank"], 10)),
    "pca": ({"rank": 9}, lambda run, n: (2 * n + 8 * run["rank"], 10)),
}


def limits(material):
    machine, clip, rows = call("machine").printed, material.stack(200), []
    for method, (options, cost) in COSTS.items():
        run = call("ours", clip, method, options, repeats=3 if method == "ialm" else 1)
        flops, moved = (200 * 320 * 240 * amount for amount in cost(run.printed, 200))
        arithmetic, passes = flops / machine["flops"], moved / machine["bandwidth"]
        over = run.seconds / max(arithmetic, passes)
        times = (f"{seconds:.3f}" for seconds in (run.seconds, arithmetic, passes))
        rows.append([f"`{method}`", *times, f"{over:.1f}x"])
    rates = f"{machine['flops'] / 1e9:.0f} GFLOP/s and {machine['bandwidth'] / 1e9:.0f} GB/s"
    header = ["Method", "Seconds", "Matrix products", "Memory passes", "Over the limit"]
    print_table(f"200 grey frames of 320x240 beside this machine's {rates}", header, rows)
