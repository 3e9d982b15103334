"""Our figures beside the papers'.

python -m benchmarks.reproduce DATA [NAME ...]
"""

import sys
import warnings
from importlib import import_module
from pathlib import Path

import rpca_cli

NAMES = ["pcp", "gauss_newton", "grassmann", "subspaces", "planted"]

if __name__ == "__main__":
    data = Path(sys.argv[1]) if sys.argv[1:] and Path(sys.argv[1]).is_dir() else None
    if not data:
        print("No folder of real data: the experiments on images are left out.")
    warnings.simplefilter("ignore", rpca_cli.RpcaWarning)
    for name in sys.argv[2:] or NAMES:
        import_module(f"benchmarks.reproduce.{name}").main(data)
