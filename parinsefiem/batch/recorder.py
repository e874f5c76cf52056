"""Writing a flow into its folder as it runs."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import Error
from ..output import xdmf
from ..output.checkpoints import Checkpoint, numbered_files, write_checkpoint
from ..output.files import write_text
from ..output.folder import RunFolder
from ..output.outlines import keep_outlines, movable
from ..output.series import SeriesWriter, fixed_columns
from ..output.snapshots import write_fields
from ..physics.averages import Averages
from ..physics.flow import Flow
from ..planning.plan import Plan
from . import checkpointing


class Recorder:
    """All methods are collective, except `row`. `warnings` are about what a restart could not carry on.

    Files are written in the order series, snapshot, checkpoint. So whatever a checkpoint vouches for is on
    disk, and a restart has only to remove what came after it.
    """

    def __init__(self, plan: Plan, flow: Flow, folder: RunFolder, resumed: Checkpoint | None) -> None:
        self._plan, self._flow, self._folder, self._world = plan, flow, folder, flow.solver.world
        self._output, self._names = plan.settings.output, [entry.name for entry in plan.settings.boundaries]
        self._walls = [wall.name for wall in plan.problem.walls]
        self._order = [plan.problem.names.index(name) for name in self._names]
        start = self._output.average_from
        self.averages = None if isinstance(start, str) else Averages(flow, start)
        self._parts: list[Flow | Averages] = [flow, self.averages] if self.averages else [flow]
        self.failure: Error | None = None  # of `row`, for the loop to share
        self._series: SeriesWriter | None = None
        if resumed:
            state = self._world.together(lambda: checkpointing.state_of(resumed, flow.solver))
            for part in self._parts:
                part.load(state)
        self.warnings = self._world.on_root(lambda: self._open(resumed))

    def _open(self, resumed: Checkpoint | None) -> list[str]:
        plan, folder, step = self._plan, self._folder, self._flow.stepper.steps
        folder.rewind(
            step,
            drop_snapshot=bool(
                resumed
                and resumed.header["extra_snapshot"]
                and (plan.settings.time.steady or step < plan.steps)
            ),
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
        xdmf.index_series(folder.fields, plan.march.start, self._flow.stepper.step)
        keep_outlines(plan.case, folder.path)
        write_text(folder.case, movable(plan.case).toml())
        probes = [list(probe) for probe in self._output.probes]
        earlier = resumed.header["case"]["output"]["probes"] if resumed else probes
        self._series = series = SeriesWriter(
            folder.series,
            fixed_columns(self._names, [patch.name for _, patch in plan.problem.named_patches]),
            probes,
            step,
            earlier,
        )
        return warnings + [f"series.csv lacks {series.missing} of the rows before the checkpoint."] * bool(
            series.missing
        )

    def _averages_ended(self, resumed: Checkpoint) -> list[str]:
        """Sums from another time cannot go on, so their file is set aside."""
        earlier, averages, found = resumed.header.get("averages"), self.averages, []
        if averages and averages.count:
            return []
        if earlier and self._folder.averages.exists():
            kept = self._folder.set_averages_aside(resumed.header["step"])
            xdmf.add_vectors(kept)
            xdmf.index_file(kept)
            found.append(
                f"output.average_from was {earlier['from']:g}, so those averages end here, in {kept.name}."
            )
        if averages and averages.start < resumed.header["time"] - 1e-6 * self._plan.march.step:
            found.append(
                f"output.average_from is {averages.start:g}, but the flow before the checkpoint is gone: "
                f"the averages start at t = {resumed.header['time']:.6g}."
            )
        return found

    def row(self) -> None:
        flow = self._flow
        if self._series:
            values = [
                *flow.forces()[self._order].ravel().tolist(),
                *flow.patches().ravel().tolist(),
                *flow.probes().ravel().tolist(),
            ]
            try:
                self._folder.check_lock()
                self._series.append(flow.stepper.steps, [flow.stepper.time, *values])
            except Error as error:
                self.failure = error

    def _write(
        self, path: Path, fields: dict[str, Array], surface: dict[str, Array], **attributes: Any
    ) -> None:
        stepper, solver = self._flow.stepper, self._flow.solver
        attributes |= {"time": stepper.time, "step": stepper.steps}
        fields["mask"] = solver.mask.astype(np.uint8)
        self._world.on_root(self._folder.check_lock)
        write_fields(
            self._world, path, solver.grid, solver.boundary, self._walls, fields, surface, attributes
        )

    def snapshot(self) -> None:
        flow, folder, march = self._flow, self._folder, self._plan.march
        self._write(folder.snapshot(flow.stepper.steps), flow.fields(), flow.surface())
        self._world.on_root(lambda: xdmf.index_series(folder.fields, march.start, flow.stepper.step))

    def checkpoint(self, extra_snapshot: bool = False) -> None:
        """`extra_snapshot` says that this step's snapshot is only there because the run was stopped."""
        world, folder, flow, averages = self._world, self._folder, self._flow, self.averages
        world.on_root(lambda: self._series.sync() if self._series else None)
        if averages and averages.count:
            first = flow.stepper.time - averages.count * flow.stepper.step
            self._write(folder.averages, *averages.means(), average_from=first, samples=averages.count)
            world.on_root(
                lambda: xdmf.vectors_beside(folder.averages).unlink(missing_ok=True)
            )  # of version 1
            world.on_root(lambda: xdmf.index_file(folder.averages))
        state = checkpointing.choices(self._plan, flow.solver)
        for part in self._parts:
            part.save(state)
        header, slabs = (
            state.notes | {"extra_snapshot": extra_snapshot},
            checkpointing.slabs_of(state, flow.solver),
        )
        world.on_root(folder.check_lock)
        write_checkpoint(world, folder.checkpoints, header, slabs, state.whole, self._output.checkpoints_kept)

    def summary(self, content: dict[str, Any]) -> None:
        self._world.on_root(lambda: write_text(self._folder.summary, json.dumps(content, indent=2) + "\n"))

    def close(self) -> None:
        if self._series:
            self._series.close()
