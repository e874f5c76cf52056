"""The program as users start it, under the real launcher."""

import os
import pty
import re
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import pytest
from helpers import assert_same_run, cli, colour_centres, run, series_difference, start, wait_for_rows
from numpy._core._multiarray_umath import __cpu_dispatch__, __cpu_features__
from problems import SMALL
from studies import faults, launch

from parinsefiem import Error, Results
from parinsefiem.output.plots import style
from parinsefiem.running.triggers import StopRequest

LONG = {"time.end": 1000, "output.fields_every": 0, "output.checkpoint_every": 0}


def test_help_is_printed_once():
    done = cli(ranks=2)
    assert done.returncode == 0 and done.stdout.count("usage:") == 1


@pytest.mark.slow
def test_cases_info_and_check(tmp_path):
    assert "cylinder-re200" in cli("cases").stdout
    assert "MPI" in cli("info").stdout
    (tmp_path / "mine.toml").write_text(cli("cases", "dfg-2d1").stdout)
    done = cli(
        "check", tmp_path / "mine.toml", "--set", "solver.method=gmres", "--draw", tmp_path / "grid.png"
    )
    assert done.returncode == 0 and "gmres" in done.stdout and "memory" in done.stdout
    # The cylinder is drawn as a solid, close up in the lower panel, and its probes are marked.
    (body_x, body_y), (_, probes_y) = colour_centres(tmp_path / "grid.png", style.SOLID, "C3")
    assert 0.3 < body_x < 0.7 and body_y < 0.5 and probes_y > 0.1


def test_a_mistake_gets_one_message_and_writes_nothing(tmp_path):
    done = cli("run", SMALL, "--output", tmp_path / "out", "--set", "time.ned=1", ranks=3)
    assert done.returncode == 2 and done.stderr.count("time.ned: unknown key; did you mean end?") == 1
    assert "Traceback" not in done.stderr and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_divergence_gets_exit_3(tmp_path):
    done = cli(
        "run",
        SMALL,
        "--output",
        tmp_path,
        *launch.flags({"time.step": 0.5, "time.end": 100, "flow.reynolds": 300}),
        ranks=2,
    )
    assert done.returncode == 3 and done.stderr.count("Reduce time.step") == 1


@pytest.mark.slow
def test_an_exception_on_one_rank_ends_all(tmp_path):
    script = (
        "import parinsefiem\nfrom mpi4py import MPI\n"
        f"run = parinsefiem.Simulation({str(SMALL)!r})\n"
        "assert MPI.COMM_WORLD.rank == 0, 'only here'\nrun.step(5)"
    )
    line = [*launch.python_on(2), "-c", script]
    done = subprocess.run(line, env=launch.environment(), capture_output=True, text=True, timeout=300)
    assert done.returncode == 1 and "rank 1 failed" in done.stderr and "only here" in done.stderr


@pytest.mark.slow
def test_a_crash_of_one_rank_in_the_middle_of_a_run_ends_all(tmp_path):
    script = (
        "import sys\nfrom parinsefiem import cli\nfrom mpi4py import MPI\n"
        "from parinsefiem.flow.unsteady.health import Health\n"
        "if MPI.COMM_WORLD.rank == 1:\n    Health.look = lambda *_, **__: 1 / 0\n"
        "sys.exit(cli.main())"
    )
    line = [*launch.python_on(2), "-c", script, "run", SMALL, "--output", tmp_path]
    done = subprocess.run(line, env=launch.environment(), capture_output=True, text=True, timeout=300)
    assert done.returncode == 1 and "rank 1 failed" in done.stderr and "ZeroDivisionError" in done.stderr


def test_separate_worlds_are_caught(tmp_path):
    done = cli(
        "run", SMALL, "--output", tmp_path / "out", env={"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0"}
    )
    assert done.returncode == 2 and "separate MPI world" in done.stderr and not list(tmp_path.iterdir())


def last_rank(process):
    return [
        pid
        for pid in launch.descendants(process.pid)
        if Path(f"/proc/{pid}/comm").read_text().startswith("python")
    ][-1]


@pytest.mark.slow
def test_each_way_of_stopping_leaves_a_checkpoint_to_go_on_from(tmp_path):
    folder, steps = tmp_path / "pieces", 0
    arguments = "run", SMALL, "--output", folder, "--restart", *launch.flags(LONG)
    ways = {
        "SIGUSR1": lambda process: os.kill(last_rank(process), signal.SIGUSR1),
        "SIGTERM": lambda process: os.kill(last_rank(process), signal.SIGTERM),
        "SIGINT": lambda process: os.kill(last_rank(process), signal.SIGINT),
        "a stop file": lambda process: (folder / "STOP").touch(),
    }
    for reason, stop in ways.items():
        process = start(*arguments, ranks=2)
        wait_for_rows(process, folder, steps + 3)
        stop(process)
        assert f"Stopped by {reason}" in process.communicate(timeout=300)[0] and process.returncode == 75
        steps = Results(folder).summary()["steps"]
        assert (folder / "checkpoints" / f"checkpoint-{steps:09d}.h5").exists()
    end = launch.flags({"time.end": 0.008 * (steps + 3)})
    assert cli(*arguments, *end, ranks=2).returncode == 0
    assert cli(*arguments, *end, "--output", tmp_path / "whole", ranks=2).returncode == 0
    assert_same_run(tmp_path / "whole", folder)


@pytest.mark.slow
def test_a_signal_during_set_up_and_the_wall_time(tmp_path):
    process = start("run", SMALL, "--output", tmp_path, *launch.flags(LONG))
    assert process.stdout.readline().startswith("Case")
    process.send_signal(signal.SIGUSR1)
    process.communicate(timeout=300)
    assert process.returncode == 75 and Results(tmp_path).summary()["status"] == "stopped"
    done = cli("run", SMALL, "--output", tmp_path, "--restart", "--walltime", "00:00:01", *launch.flags(LONG))
    assert done.returncode == 75 and "Stopped by the wall time" in done.stdout


def test_a_signal_that_has_waited_too_long_ends_a_set_up(tmp_path, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(StopRequest, "overdue_signal", lambda _: "SIGTERM")
        with pytest.raises(Error, match="Stopped by SIGTERM during a set-up") as caught:
            run(tmp_path)
    assert caught.value.exit_status == 75 and run(tmp_path, restart=True).summary()["status"] == "finished"


@pytest.mark.slow
def test_a_live_run_keeps_others_out_and_a_killed_one_does_not(tmp_path):
    arguments = "run", SMALL, "--output", tmp_path, *launch.flags(LONG)
    process = start(*arguments)
    try:
        wait_for_rows(process, tmp_path, 1)
        done = cli(*arguments, "--overwrite")
        assert done.returncode == 2 and "in use by another run" in done.stderr
    finally:
        process.kill()
        process.communicate()
    assert run(tmp_path, restart=True).summary()["steps"] == 20


def carry_on(folder, end, **options):
    return cli("run", SMALL, "--output", folder, "--restart", "--set", f"time.end={end}", **options)


@pytest.mark.slow
def test_a_restart_on_other_ranks(tmp_path):
    run(tmp_path / "whole")
    for ranks, end in ((3, 0.08), (2, 0.16)):
        done = carry_on(tmp_path / "pieces", end, ranks=ranks)
        assert done.returncode == 0, done.stderr
    assert series_difference(tmp_path / "whole", tmp_path / "pieces") < 1e-7


def test_a_terminal_gets_a_progress_bar_and_the_log_plain_lines(tmp_path):
    ours, theirs = pty.openpty()
    line = launch.command(
        "run", SMALL, "--output", tmp_path, "--set", "time.end=1", "--set", "output.fields_every=0"
    )
    assert (
        subprocess.run(line, stdout=theirs, env=launch.environment(TERM="xterm"), timeout=300).returncode == 0
    )
    shown = b""
    while b"Finished" not in shown:
        shown += os.read(ours, 4096)
    assert b"%  step" in shown and b"left" in shown and b"\r\033[K" in shown
    assert b"left" in (log := (tmp_path / "run.log").read_bytes()) and b"\r" not in log


@pytest.mark.slow
def test_kills_at_random_moments(tmp_path):
    assert faults.kill_and_compare(tmp_path, kills=5, seed=1)["differences"] == []


@pytest.mark.slow
def test_ranks_share_a_cold_kernel_cache_and_leave_the_install_alone(tmp_path):
    package = Path(sys.modules["parinsefiem"].__file__).parent
    done = cli(
        "run",
        SMALL,
        "--output",
        tmp_path / "out",
        ranks=6,
        env={"PARINSEFIEM_CACHE": str(tmp_path / "cache")},
    )
    assert done.returncode == 0, done.stderr
    assert list((tmp_path / "cache").rglob("*.nbc")) and not list(package.rglob("*.nb[ci]"))


@pytest.mark.cluster
def test_petsc_options_are_honoured(tmp_path):
    pytest.importorskip("petsc4py")
    arguments = "run", SMALL, "--output", tmp_path, "--overwrite", "--set", "solver.method=gmres"
    done = cli(*arguments, ranks=2, env={"PETSC_OPTIONS": "-ksp_converged_reason"})
    assert done.returncode == 0 and "CONVERGED_RTOL" in done.stdout
    done = cli(*arguments, ranks=2, env={"PETSC_OPTIONS": "-ksp_max_it 1 -pc_type none"})
    assert done.returncode == 1 and done.stderr.count("GMRES did not converge") == 1


@pytest.mark.cluster
def test_the_two_builds_of_h5py_read_each_others_checkpoints(tmp_path, request):
    other = request.config.getoption("--other-python")
    if not other or not h5py.get_config().mpi:
        pytest.skip("needs parallel h5py, and --other-python")
    run(tmp_path / "whole")
    for python, end in ((sys.executable, 0.04), (other, 0.08), (sys.executable, 0.16)):
        done = carry_on(tmp_path / "pieces", end, ranks=2, python=python)
        assert done.returncode == 0 and ("Restarting" in done.stdout) == (end > 0.04), done.stderr
    assert series_difference(tmp_path / "whole", tmp_path / "pieces") < 1e-7


def test_an_interactive_slurm_shell_is_one_task(tmp_path):
    step = {"SLURM_STEP_NUM_TASKS": "16", "SLURM_PROCID": "0"}
    assert cli("--version", env=step).returncode == cli("check", SMALL, env=step).returncode == 0
    assert cli("run", SMALL, "--output", tmp_path, env=step | {"SLURM_PTY_PORT": "1"}).returncode == 0


def test_mpi_is_asked_for_funneled_threads():
    script = "from parinsefiem import run\nfrom mpi4py.MPI import *\nassert Query_thread() == THREAD_FUNNELED"
    assert (
        subprocess.run([sys.executable, "-c", script], env=launch.environment(), timeout=300).returncode == 0
    )


def test_the_memory_estimate_heeds_ulimit():
    line = [
        "bash",
        "-c",
        'ulimit -v 3000000; exec "$@"',
        "-",
        *launch.command("check", SMALL, "--set", "grid.spacing=0.0006"),
    ]
    done = subprocess.run(line, env=launch.environment(), capture_output=True, text=True, timeout=300)
    assert done.returncode == 2 and float(re.search(r"there are ([\d.]+) GB", done.stderr)[1]) < 2.9


# The oldest kernels of OpenBLAS, and none of NumPy's for wider vectors: a processor that rounds differently.
OTHER_CPU = {
    "OPENBLAS_CORETYPE": "Prescott",
    "NPY_DISABLE_CPU_FEATURES": " ".join(f for f in __cpu_dispatch__ if __cpu_features__[f]),
}


@pytest.mark.slow
def test_ranks_and_restarts_on_processors_that_round_differently(tmp_path):
    run(tmp_path / "whole")
    assert carry_on(tmp_path / "pieces", 0.04, env=OTHER_CPU).returncode == 0
    arguments = launch.command("run", SMALL, "--output", tmp_path / "pieces", "--restart")
    other = ["env", *(f"{name}={value}" for name, value in OTHER_CPU.items())]
    line = [launch.python_on(2)[0], "-n", "1", *arguments, ":", "-n", "1", *other, *arguments]
    done = subprocess.run(line, env=launch.environment(), capture_output=True, text=True, timeout=300)
    assert done.returncode == 0 and "Restarting" in done.stdout, done.stderr
    assert series_difference(tmp_path / "whole", tmp_path / "pieces") < 1e-6
