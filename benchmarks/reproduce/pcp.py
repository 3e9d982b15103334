"""The published comparison of PCP algorithms: square matrices of rank n/10, outliers up to 500.

Its text gives the outliers' number as n/10; the usual experiment has n²/10, which is used here.
"""

import time

import numpy as np

import rpca_cli
from benchmarks.table import print_table

# What the comparison found, best first. It leaves dual and thresholding out at larger sizes.
PUBLISHED = {
    "time": ["ialm", "ealm", "apg", "dual", "thresholding"],
    "iterations": ["ealm", "ialm", "apg"],
}
SIZES = {100: PUBLISHED["time"], 500: PUBLISHED["time"][:3]}


def measure(size, method):
    rng = np.random.default_rng(0)
    L = rng.standard_normal((size, size // 10)) @ rng.standard_normal((size // 10, size)) / size
    S = (rng.random(L.shape) < 0.1) * rng.uniform(-500, 500, L.shape)
    options = {"tol": 1e-7} if method == "ialm" else {}
    start = time.perf_counter()
    result = rpca_cli.decompose(L + S, method, **options)
    return {
        "time": time.perf_counter() - start,
        "iterations": result.iterations,
        "L": np.linalg.norm(result.low_rank - L) / np.linalg.norm(L),
        "S": np.linalg.norm(result.sparse - S) / np.linalg.norm(S),
        "converged": result.converged,
    }


def differences(size, found):
    for figure, order in PUBLISHED.items():
        published = [method for method in order if method in found]
        ours = sorted(published, key=lambda method: found[method][figure])
        if ours != published:
            orders = (" < ".join(methods) for methods in (ours, published))
            yield f"n = {size}, by {figure}: ours {'; published '.join(orders)}"
    for method in ("ialm", "ealm"):
        if found["apg"]["L"] < found[method]["L"]:
            yield f"n = {size}: apg is more accurate than {method}; published the reverse"


def main(data):
    measure(20, "ialm")  # The first call pays for imports.
    rows, notes = [], []
    for size, methods in SIZES.items():
        found = {method: measure(size, method) for method in methods}
        notes += differences(size, found)
        for method, one in found.items():
            iterations = f"{one['iterations']}{'' if one['converged'] else ', unconverged'}"
            rows.append(
                [
                    size,
                    method,
                    f"{one['time']:.2f}",
                    iterations,
                    f"{one['L']:.0e}",
                    f"{one['S']:.0e}",
                ]
            )
    header = ["n", "Method", "Seconds", "Iterations", "Error of L", "Error of S"]
    print_table("The PCP algorithms compared", header, rows)
    print("\nWhere our ordering differs:" if notes else "\nOur ordering is the published one.")
    for note in notes:
        print(f"- {note}")
