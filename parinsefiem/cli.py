"""The command line. Heavy modules are imported late: threads and signals must be set up first."""

import argparse
import contextlib
import io
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from . import __version__
from .base.exceptions import CaseError, Error, describe
from .parallel import runtime
from .running.triggers import StopRequest

if TYPE_CHECKING:
    from .case.settings import Settings
    from .parallel.world import World

STOPPED = 75  # EX_TEMPFAIL: try again
WITHOUT_MPI = ("cases", "plot", "report", "--version", "--help", "-h")  # a login node may not let MPI start
_NEGATIVE = re.compile(r"-(\d+\.?\d*|\.\d+)[eE][-+]?\d+|-\d+\.")
FIELDS = ("vorticity", "speed", "pressure")


def _seconds(text: str) -> float:
    """Parse [D-]HH:MM:SS, or MM:SS, as Slurm prints a time left."""
    match = re.fullmatch(r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d+(?:\.\d*)?)", text.strip())
    if not match:
        raise argparse.ArgumentTypeError(f"expected HH:MM:SS, not {text!r}")
    return sum(float(part or 0) * unit for part, unit in zip(match.groups(), (86400, 3600, 60, 1)))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="parinsefiem",
        description="Two-dimensional incompressible flow in smooth geometry. Run it alone, "
        "or under mpirun or srun.",
        epilog="Exit status: 0 finished, 2 bad input, 3 diverged, 4 bodies came too close or left the grid, "
        "75 stopped with a checkpoint, 1 anything else.",
    )
    parser.add_argument("--version", action="version", version=f"parinsefiem {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, summary: str, takes_case: bool = False) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if takes_case:
            added.add_argument("case", metavar="CASE", help="a TOML file, or the name of a built-in case")
            added.add_argument(
                "--set",
                action="append",
                default=[],
                metavar="KEY=VALUE",
                help="replace a value, as in time.end=0.5",
            )
        return added

    def of_a_snapshot(name: str, summary: str, subfolder: str) -> argparse.ArgumentParser:
        added = command(name, summary)
        added.add_argument("folder", type=Path, metavar="DIR")
        added.add_argument(
            "--output", type=Path, metavar="DIR", help=f"where they go (default: DIR/{subfolder})"
        )
        added.add_argument("--format", choices=("png", "pdf", "svg"), default="png")
        which = added.add_mutually_exclusive_group()
        which.add_argument(
            "--time", type=float, metavar="T", help="of the snapshot nearest this (default: the last)"
        )
        which.add_argument("--averages", action="store_true", help="of the time averages")
        added.add_argument(
            "--wall",
            action="append",
            default=[],
            metavar="NAME",
            help="give the pressure and shear along this boundary or patch; may be repeated",
        )
        return added

    def writing(name: str, summary: str, folder: str) -> argparse.ArgumentParser:
        added = command(name, summary, takes_case=True)
        added.add_argument("--output", type=Path, metavar="DIR", help=f"its folder (default: runs/{folder})")
        mode = added.add_mutually_exclusive_group()
        mode.add_argument(
            "--restart", action="store_true", help="resume from the newest sound checkpoint, if any"
        )
        mode.add_argument("--overwrite", action="store_true", help="replace the results in DIR")
        added.add_argument(
            "--walltime", type=_seconds, metavar="HH:MM:SS", help="checkpoint and stop after this long"
        )
        return added

    writing("run", "run a case", "NAME")
    sweep = writing("sweep", "run a case for many values of its keys, and make one table", "NAME-sweep")
    sweep.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=VALUES",
        help="a TOML array, or FIRST:LAST:COUNT; several keys give every combination",
    )
    sweep.add_argument(
        "--from", dest="table", type=Path, metavar="TABLE.csv", help="a row for each member, under its keys"
    )
    sweep.add_argument(
        "--follow", action="store_true", help="start each member from the one before it, along the last key"
    )
    sweep.add_argument("--ranks-each", type=int, metavar="N", help="give each member so many ranks")

    check = command(
        "check", "validate a case, and print its resolution, memory, time and warnings", takes_case=True
    )
    check.add_argument(
        "--draw", type=Path, metavar="FILE", help="draw the geometry on the grid (.png, .pdf, .svg)"
    )
    command("cases", "list the built-in cases, or print one").add_argument("name", nargs="?", metavar="NAME")

    command("compile", "compile all the numerical loops now, so that no run waits for them")

    plot = of_a_snapshot("plot", "make pictures and a movie from a run's folder, or a sweep's", "plots")
    plot.add_argument(
        "--field", help=f"what the movie shows: {', '.join(FIELDS)}, or a scalar. Of a sweep: one column"
    )
    plot.add_argument(
        "--window", type=float, nargs=4, metavar=("X0", "X1", "Y0", "Y1"), help="draw only this part"
    )
    plot.add_argument("--no-movie", action="store_true")

    verify = command("verify", "measure the errors of a finished run, by runs at other resolutions")
    verify.add_argument("folder", type=Path, metavar="DIR")
    verify.add_argument(
        "--output", type=Path, metavar="DIR", help="where verification.json goes (default: DIR)"
    )
    verify.add_argument("--accuracy", type=float, help="print the settings that would reach this")
    verify.add_argument("--walltime", type=_seconds, metavar="HH:MM:SS", help="stop after this long")

    report = of_a_snapshot(
        "report", "profiles, separation points, bubble lengths and the stream function of a run", "report"
    )
    report.add_argument(
        "--line",
        type=float,
        nargs=4,
        action="append",
        default=[],
        metavar=("X0", "Y0", "X1", "Y1"),
        help="take a profile along it; may be repeated",
    )
    report.add_argument("--points", type=int, default=201, metavar="N", help="on each line")
    command("info", "print versions, the MPI library and the optional back ends")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    runtime.owns_process = True
    runtime.limit_threads()
    # argparse takes -5e-1 for a flag, but nothing with a space in it.
    arguments = [
        (" " if _NEGATIVE.fullmatch(word) else "") + word
        for word in (sys.argv[1:] if arguments is None else arguments)
    ]
    stop = StopRequest()
    writes = bool(arguments) and arguments[0] in ("run", "sweep", "verify")
    if writes:
        stop.listen()
    tasks, task = runtime.launched_as()
    # In an interactive shell task 0 carries on alone, so task 1 must tell of a launcher that does not match.
    speaks = task == (1 if tasks > 1 and runtime.in_slurm_shell() else 0)
    try:
        if tasks == 1 and arguments and arguments[0] in WITHOUT_MPI:
            runtime.leave_mpi_unstarted()
            _alone(_parser().parse_args(arguments))
            return 0
        # Only runs can do harm as many separate worlds.
        comm = runtime.start_mpi(whole=writes)
        speaks = comm.rank == 0
        with contextlib.ExitStack() as silence:
            if not speaks:
                silence.enter_context(contextlib.redirect_stdout(io.StringIO()))
                silence.enter_context(contextlib.redirect_stderr(io.StringIO()))
            parser = _parser()
            options = parser.parse_args(arguments)
            if options.command is None:
                parser.print_help()
                return 0

        from .parallel.world import World

        world = World(comm)
        if options.command == "run":
            return _run(world, _settings(world, options), options, stop)
        if options.command == "sweep":
            return _sweep(world, options, stop)
        if options.command == "verify":
            _verify(world, options, stop)
        elif options.command == "check":
            _check(world, _settings(world, options), options)
        else:
            world.on_root(lambda: _info(world.size) if options.command == "info" else _alone(options))
        return 0
    except Error as error:
        if speaks:
            print(f"parinsefiem: error: {error}", file=sys.stderr, flush=True)
        return error.exit_status
    finally:
        stop.ignore()


def _settings(world: "World", options: argparse.Namespace) -> "Settings":
    """Read the settings before the solver is imported, so that a slip in a case is told at once."""
    with runtime.importing():
        from .case.case import agreed_settings
        from .case.source import parse_setting

    resumed = options.output or Path("runs", options.case) if getattr(options, "restart", False) else None
    return agreed_settings(world, options.case, dict(map(parse_setting, options.set)), resumed)


def _run(world: "World", settings: "Settings", options: argparse.Namespace, stop: StopRequest) -> int:
    with runtime.importing():
        from .running.console import Console
        from .running.job import mode_of, run_case

    stop.walltime = options.walltime
    mode = mode_of(options.restart, options.overwrite)
    summary = run_case(world, settings, options.output, mode, stop, Console(world.rank == 0))
    return STOPPED if summary["status"] == "stopped" else 0


def _sweep(world: "World", options: argparse.Namespace, stop: StopRequest) -> int:
    with runtime.importing():
        from .case.source import parse_setting
        from .running.job import mode_of
        from .sweeping.job import Sweep, SweepRequest, exit_status
        from .sweeping.values import combinations, parse_varied, read_rows

    def combined() -> list[dict[str, object]]:
        rows = [read_rows(options.table)] if options.table else []
        return combinations([*rows, *map(parse_varied, options.vary)], fixed)

    stop.walltime, fixed = options.walltime, dict(map(parse_setting, options.set))
    output = options.output or Path("runs", f"{Path(options.case).stem}-sweep")
    given = options.case, world.on_root(combined), fixed, output, mode_of(options.restart, options.overwrite)
    request = SweepRequest(*given, options.follow, options.ranks_each, quiet=False)
    return exit_status(Sweep(world, request, stop).run()["status"].tolist())


def _verify(world: "World", options: argparse.Namespace, stop: StopRequest) -> None:
    from .running.console import Console
    from .running.verify import verify_run

    stop.walltime = options.walltime
    verify_run(world, options.folder, options.output, options.accuracy, None, stop, Console(world.rank == 0))


def _check(world: "World", settings: "Settings", options: argparse.Namespace) -> None:
    from .planning.choice import make_plan
    from .running import description
    from .running.console import Console
    from .running.start import find_start

    console = Console(world.rank == 0)
    plan = make_plan(world, settings)
    find_start(world, plan, console.say)
    for line in description.describe(plan, world.size, not settings.grid.spacing) if world.rank == 0 else []:
        console.say(line)
    if options.draw:
        from .output.plots.geometry import draw_geometry

        world.on_root(lambda: draw_geometry(plan, options.draw))
        console.say(f"Drew {options.draw}.")
    console.say("The case is valid.")


def _alone(options: argparse.Namespace) -> None:
    try:
        {"plot": _plot, "report": _report, "cases": _cases, "compile": _compile}[options.command](options)
    except OSError as error:
        raise Error(describe(error)) from None


def _compile(options: argparse.Namespace) -> None:
    import compileall

    from . import api  # noqa: F401  (the interface imports every kernel)
    from .base.features import import_all
    from .compiled import jit

    if not (folder := jit.cache_root()):
        raise Error(
            "there is no folder to keep the compiled code in: set PARINSEFIEM_CACHE to one of your own"
        )
    import_all()
    jit.compile_all()
    compileall.compile_dir(Path(__file__).parent, quiet=2)  # where it may write: that shortens every start
    print(f"The compiled code is in {folder}.")


def _cases(options: argparse.Namespace) -> None:
    from .case.expressions import suggestion
    from .case.source import builtin_cases

    texts = {name: path.read_text(encoding="utf-8") for name, path in builtin_cases().items()}
    if options.name is None:
        for name, text in texts.items():
            print(f"{name:16}{text.splitlines()[0].lstrip('# ')}")
    elif options.name in texts:
        print(texts[options.name], end="")
    else:
        raise CaseError(f"{options.name}: no such built-in case; {suggestion(options.name, texts)}")


def _plot(options: argparse.Namespace) -> None:
    from .output.plots.gallery import Choices, plot_run
    from .output.plots.sweeps import plot_sweep
    from .output.sweeps import SweepFolder

    output = options.output or options.folder / "plots"
    if (sweep := SweepFolder(options.folder)).listing.exists():
        return plot_sweep(sweep, output, options.field, options.format, print)
    choices = Choices(
        FIELDS[0] if options.field is None else options.field,
        options.time,
        options.window,
        options.format,
        not options.no_movie,
        options.wall,
        options.averages,
    )
    plot_run(options.folder, output, choices, lambda line: print(line, flush=True))


def _report(options: argparse.Namespace) -> None:
    from .output.plots.report import ReportRequest, report_run

    request = ReportRequest(
        options.line, options.points, options.time, options.averages, options.format, options.wall
    )
    report_run(options.folder, options.output or options.folder / "report", request, print)


def _info(ranks: int) -> None:
    from .about import installation

    for label, value in installation(ranks).items():
        print(f"{label:16}{value}")
