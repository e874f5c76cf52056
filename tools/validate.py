"""Rerun a study of docs/validation.md or docs/performance.md, and write its table and figure.

    python tools/validate.py                          list the studies
    mpirun -n 2 python tools/validate.py dfg-2d1      run some, into runs/validation/NAME

Runs that are stopped or finished are taken up where they were. The exit status is 1 if a figure is missed.
"""

import argparse
import importlib
import pkgutil
import sys
from pathlib import Path

from parinsefiem import runtime

runtime.limit_threads()


def main() -> int:
    runtime.start_mpi()
    import studies
    from studies.study import STUDIES, Study

    for module in pkgutil.iter_modules(studies.__path__):
        importlib.import_module(f"studies.{module.name}")
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="STUDY")
    parser.add_argument("--output", type=Path, default=Path("runs/validation"))
    options = parser.parse_args()
    if unknown := set(options.names) - set(STUDIES):
        parser.error(f"unknown study {', '.join(unknown)}; expected some of {', '.join(STUDIES)}")
    if not options.names:
        for name, function in STUDIES.items():
            print(f"{name:16}{(function.__doc__ or '').splitlines()[0]}")
    missed = False
    for name in options.names:
        report = Study(name, options.output.absolute())
        STUDIES[name](report)
        report.finish()
        missed |= report.missed
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
