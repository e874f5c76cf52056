"""Rerun a study of docs/validation.md, and write its table and figure.

    python tools/validate.py                          list the studies
    mpirun -n 2 python tools/validate.py dfg-2d1      run some, into runs/validation/NAME

Runs that are stopped or finished are taken up where they were. The exit status is 1 if a figure is missed.
"""

import sys

from studies.command import main

if __name__ == "__main__":
    sys.exit(main("studies", __doc__, "runs/validation"))
