"""Writing a flow into its folder as it runs."""

import json
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import Error
from ..output.checkpoints import Checkpoint, write_checkpoint
from ..output.files import write_text
from ..output.folder import RunFolder
from ..output.series import SeriesWriter
from ..output.snapshots import index_file, index_series, write_fields
from . import state
from .averages import Averages
from .flow import Flow


class Recorder:
    """All methods are collective, except `row`.

    Files are written in the order series, snapshot, checkpoint. So whatever a checkpoint vouches for is on
    disk, and a restart has only to remove what came after it.
    """

    def __init__(self, flow: Flow, folder: RunFolder, resumed: Checkpoint | None) -> None:
        self._flow, self._folder, self._world = flow, folder, flow.world
        self._output = flow.case.table["output"]
        self._names = [entry["name"] for entry in flow.case.table["boundary"]]
        walls = [wall.name for wall in flow.case.walls]
        self._order = [walls.index(name) for name in self._names]
        start = self._output["average_from"]
        self.averages = None if start == "never" else Averages(flow, start)
        self.failure: Error | None = None  # of `row`, for the loop to share
        self._series: SeriesWriter | None = None
        if resumed:
            state.restore(flow, self.averages, resumed)
        self.missing_rows = self._world.on_root(lambda: self._open(resumed))

    def _open(self, resumed: Checkpoint | None) -> int:
        case, folder, step, probes = (
            self._flow.case,
            self._folder,
            self._flow.stepper.steps,
            self._output["probes"],
        )
        folder.rewind(
            step, drop_snapshot=bool(resumed and resumed.header["extra_snapshot"] and step < case.steps)
        )
        index_series(folder.fields, case.start, case.step)
        write_text(folder.case, case.toml())
        earlier = resumed.header["case"]["output"]["probes"] if resumed else probes
        self._series = SeriesWriter(folder.series, self._names, probes, step, earlier)
        return self._series.missing

    def row(self) -> None:
        flow = self._flow
        if self._series:
            values = [
                flow.stepper.time,
                *flow.loads.forces[self._order].ravel().tolist(),
                *flow.probes().ravel().tolist(),
            ]
            try:
                self._series.append(flow.stepper.steps, values)
            except Error as error:
                self.failure = error

    def _write(
        self, path: Any, fields: dict[str, Array], surface: dict[str, Array], **attributes: Any
    ) -> None:
        flow, solver = self._flow, self._flow.solver
        attributes |= {"time": flow.stepper.time, "step": flow.stepper.steps}
        fields["mask"] = solver.mask.astype(np.uint8)
        names = [wall.name for wall in flow.case.walls]
        write_fields(self._world, path, solver.grid, solver.boundary, names, fields, surface, attributes)

    def snapshot(self) -> None:
        flow, folder = self._flow, self._folder
        self._write(folder.snapshot(flow.stepper.steps), flow.fields(), flow.surface())
        self._world.on_root(lambda: index_series(folder.fields, flow.case.start, flow.case.step))

    def checkpoint(self, extra_snapshot: bool = False) -> None:
        """`extra_snapshot` says that this step's snapshot is only there because the run was stopped."""
        self._world.on_root(lambda: self._series.sync() if self._series else None)
        if self.averages and self.averages.count:
            first = self._flow.stepper.time - self.averages.count * self._flow.case.step
            self._write(
                self._folder.averages, *self.averages.means(), average_from=first, samples=self.averages.count
            )
            self._world.on_root(lambda: index_file(self._folder.averages))
        header, slabs, whole = state.capture(self._flow, self.averages)
        header["extra_snapshot"] = extra_snapshot
        write_checkpoint(
            self._world, self._folder.checkpoints, header, slabs, whole, self._output["checkpoints_kept"]
        )

    def summary(self, content: dict[str, Any]) -> None:
        self._world.on_root(lambda: write_text(self._folder.summary, json.dumps(content, indent=2) + "\n"))

    def close(self) -> None:
        if self._series:
            self._series.close()
