"""Writing a flow into its folder as it runs."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from parinsefiem.accuracy.columns import fixed_columns, probed, row
from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import Error
from parinsefiem.flow.state import Flow
from parinsefiem.method.solvers.integrals import ENERGIES
from parinsefiem.output import xdmf
from parinsefiem.output.analysis.walls import WallLayout
from parinsefiem.output.checkpoints import Checkpoint, numbered_files, write_checkpoint
from parinsefiem.output.files import write_text
from parinsefiem.output.folder import RunFolder
from parinsefiem.output.layouts import layouts_of
from parinsefiem.output.outlines import keep_outlines, movable
from parinsefiem.output.series import SeriesWriter
from parinsefiem.output.snapshots import write_fields
from parinsefiem.planning.plan import Plan

from . import checkpointing
from .driver import Driver


class Recorder:
    """All methods are collective, except `row`. `warnings` are about what a restart could not carry on.

    Files are written in the order series, snapshot, checkpoint. So whatever a checkpoint vouches for is on
    disk, and a restart has only to remove what came after it.
    """

    def __init__(self, driver: Driver, folder: RunFolder, resumed: Checkpoint | None) -> None:
        self._driver, self._folder, self._world = driver, folder, driver.world
        self.failure: Error | None = None  # of a row, for the loop to share
        self._series: SeriesWriter | None = None
        self._energy: SeriesWriter | None = None
        self._layouts: dict[str, WallLayout] | None = None  # of the present plan, once a snapshot needs them
        self.warnings = self._world.on_root(lambda: self._open(resumed))

    @property
    def _plan(self) -> Plan:
        return self._driver.plan

    @property
    def _flow(self) -> Flow:
        return self._driver.flow

    def _index(self) -> None:
        self._listed = xdmf.SeriesIndex(self._folder.fields, self._driver.time_after)
        self._layouts = None

    def _write_case(self) -> None:
        write_text(self._folder.case, movable(self._plan.case).toml())

    def renew(self, step: int) -> None:
        """Follow a new flow that took over after this step. What was written beyond that is void."""

        def rewind() -> None:
            self._folder.check_lock()
            self._folder.drop_checkpoints_after(step)
            self._folder.rewind(step, drop_snapshot=False)
            for writer in filter(None, (self._series, self._energy)):
                writer.cut(step)
            self._index()
            self._write_case()

        self._world.on_root(rewind)

    def _open(self, resumed: Checkpoint | None) -> list[str]:
        plan, folder, step = self._plan, self._folder, self._flow.steps
        is_extra = bool(resumed and resumed.header["extra_snapshot"])
        folder.rewind(
            step, drop_snapshot=is_extra and not (self._driver.is_in_time and self._driver.finished)
        )
        warnings = self._averages_ended(resumed) if resumed else []
        if resumed and "curves" not in resumed.header:  # a run of version 1
            for path in [
                *numbered_files(folder.fields, "fields").values(),
                *folder.path.glob("averages*.h5"),
            ]:
                xdmf.add_vectors(path)
                if path.parent == folder.path:
                    xdmf.index_file(path)
        self._index()
        keep_outlines(plan.case, folder.path)
        self._write_case()
        probes = [list(probe) for probe in plan.settings.output.probes]
        earlier = resumed.header["case"]["output"]["probes"] if resumed else probes
        columns = ["step", "t", *fixed_columns(plan)]
        self._series = series = SeriesWriter(folder.series, columns, probes, step, earlier, probed(plan))
        self._energy = SeriesWriter(folder.energy, ["step", "t", *ENERGIES], [], step, [])
        return warnings + (
            [f"series.csv lacks {series.missing} of the rows before the checkpoint."]
            if series.missing
            else []
        )

    def _averages_ended(self, resumed: Checkpoint) -> list[str]:
        """Sums from another time cannot go on, so their file is set aside."""
        earlier = resumed.header.get("averages")
        averages = self._driver.averages
        warnings = []
        if averages and averages.count:
            return []
        if earlier and self._folder.averages.exists():
            kept = self._folder.set_averages_aside(resumed.header["step"])
            xdmf.add_vectors(kept)
            xdmf.index_file(kept)
            warnings.append(
                f"output.average_from was {earlier['from']:g}, so those averages end here, in {kept.name}."
            )
        if averages and averages.start < resumed.header["time"] - 1e-6 * averages.flow.march.step:
            warnings.append(
                f"output.average_from is {averages.start:g}, but the flow before the checkpoint is gone: "
                f"the averages start at t = {resumed.header['time']:.6g}."
            )
        return warnings

    def _append(self, writer: SeriesWriter, values: list[float]) -> None:
        try:
            self._folder.check_lock()
            writer.append(self._flow.steps, [self._flow.time, *values])
        except Error as error:
            self.failure = error

    def row(self) -> None:
        if self._series:
            self._append(self._series, row(self._plan, self._flow))

    def drop_row(self) -> None:
        """Remove the present step's row, to write it again."""
        self._world.on_root(lambda: self._series.cut(self._flow.steps - 1) if self._series else None)

    def energy(self) -> None:
        values = self._flow.energies()
        if self._energy:
            self._append(self._energy, values)

    def _write(
        self,
        path: Path,
        fields: dict[str, Array],
        surface: dict[str, Array],
        solids: dict[str, Array],
        **attributes: Any,
    ) -> None:
        solver = self._flow.solver
        attributes |= {"time": self._flow.time, "step": self._flow.steps}
        if carried := self._plan.problem.effects.carried:
            attributes["scalars"] = json.dumps(carried)
        if solids:
            attributes["solids/names"] = json.dumps(self._plan.problem.effects.solids)
        fields["mask"] = solver.mask.astype(np.uint8)
        self._world.on_root(self._folder.check_lock)
        if self._layouts is None and self._world.rank == 0:
            self._layouts = layouts_of(self._plan.problem, self._plan.scales.instants)
        walls = [wall.label for wall in self._plan.problem.walls]
        write_fields(
            path,
            solver.slabs,
            self._flow.boundary,
            walls,
            self._layouts or {},
            fields,
            surface,
            attributes,
            solids,
        )

    def snapshot(self) -> None:
        flow, steps = self._flow, self._flow.steps
        self._write(path := self._folder.snapshot(steps), flow.fields(), flow.surface(), flow.solids())
        self._world.on_root(lambda: self._listed.add({steps: path}))

    def _sync(self) -> None:
        for writer in filter(None, (self._series, self._energy)):
            writer.sync()

    def checkpoint(self, extra_snapshot: bool = False) -> None:
        """`extra_snapshot` says that this step's snapshot is only there because the run was stopped."""
        world = self._world
        folder = self._folder
        flow = self._flow
        averages = self._driver.averages
        world.on_root(self._sync)
        if averages and averages.count:
            first = flow.time - averages.span
            self._write(folder.averages, *averages.means(), {}, average_from=first, samples=averages.samples)
            world.on_root(
                lambda: xdmf.vectors_beside(folder.averages).unlink(missing_ok=True)
            )  # of version 1
            world.on_root(lambda: xdmf.index_file(folder.averages))
        state = checkpointing.choices(self._plan, flow.space)
        self._driver.save(state)
        header = state.notes | {"extra_snapshot": extra_snapshot}
        slabs = checkpointing.slabs_of(state, flow.solver)
        world.on_root(folder.check_lock)
        write_checkpoint(
            world,
            folder.checkpoints,
            header,
            slabs,
            state.joined(),
            self._plan.settings.output.checkpoints_kept,
        )

    def summary(self, content: dict[str, Any]) -> None:
        self._world.on_root(lambda: write_text(self._folder.summary, json.dumps(content, indent=2) + "\n"))

    def close(self) -> None:
        for writer in filter(None, (self._series, self._energy)):
            writer.close()
