"""A fluid that a wall surrounds."""

from parinsefiem.geometry.graded import Grading, between_walls
from parinsefiem.geometry.grid import Grid
from parinsefiem.method.volume.partitions import Layout

from .data import FlowData
from .kind import DomainKind


class Enclosure(DomainKind):
    def description(self, problem: FlowData) -> str:
        return f", outer boundary {problem.walls[0].name}"

    def grid(self, spacing: float, layout: Layout, trace_width: int, grading: Grading | None) -> Grid:
        box, margin = self.domain.box, max(layout.margin, trace_width // 2 + 1)
        if not grading:
            return Grid.around(box, spacing, margin)
        across, up = (between_walls(grading.profile(axis, box, spacing, False), margin) for axis in range(2))
        return Grid(across, up, spacing)
