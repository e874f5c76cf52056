"""Starting the program as users do, with the launcher that belongs to a Python's MPI."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

# Open MPI needs these to run as root and with more ranks than cores. MPICH ignores them.
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
}


def python_on(ranks: int, python: str = sys.executable) -> list[str]:
    """The start of a command line. One rank needs no launcher."""
    launcher = (
        shutil.which("mpiexec", path=f"{Path(python).parent}{os.pathsep}{os.environ['PATH']}") or "mpiexec"
    )
    return [python] if ranks == 1 else [launcher, "-n", str(ranks), python]


def command(*arguments: object, ranks: int = 1, python: str = sys.executable) -> list[str]:
    return [*python_on(ranks, python), "-m", "parinsefiem", *map(str, arguments)]


def environment(**extra: str) -> dict[str, str]:
    """Passed explicitly, so that a child does not inherit what this process's MPI has set for itself."""
    return {**os.environ, **OPEN_MPI, **extra}


def start(line: list, **extra: str) -> subprocess.Popen:
    """In the background, with all that it prints in `stdout`. `extra` is for its environment."""
    return subprocess.Popen(
        line, env=environment(**extra), stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )


def finish(line: list, cwd: Path | None = None) -> str:
    """Run to the end, and return what it printed."""
    done = subprocess.run(line, cwd=cwd, env=environment(), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stdout + done.stderr)
    return done.stdout


def run_line(case: object, folder: Path, mode: str, settings: dict, ranks: int = 1) -> list[str]:
    return command("run", case, "--output", folder, f"--{mode}", *flags(settings), ranks=ranks)


def flags(settings: dict) -> list[str]:
    return [part for key, value in settings.items() for part in ("--set", f"{key}={value!r}")]


def descendants(process: int) -> list[int]:
    """A process that we started, and all that it has started in turn."""
    found = [process]
    for children in Path(f"/proc/{process}/task").glob("*/children"):
        try:
            found += [pid for child in children.read_text().split() for pid in descendants(int(child))]
        except OSError:
            continue
    return found
