"""Rerun a benchmark of docs/performance.md, on a quiet machine and without a launcher.

    python tools/benchmark.py              list the benchmarks
    python tools/benchmark.py speed        run some, or `all`, into runs/benchmarks/NAME

The races need NGSolve: pip install ".[peer]". The exit status is 1 if a check fails.
"""

import sys

from studies.command import main

if __name__ == "__main__":
    sys.exit(main("benchmarks", __doc__, "runs/benchmarks"))
