"""The volume potential of an endless row: periodic in y, and graded in x.

It differs from an open stream's in the mean over a period. That of u is the stream's everywhere, so the row's
drag is a step in the pressure, which steps back where the grid's ends meet. That of v is free, and is the
wake's turn.
"""

from collections.abc import Callable

import numpy as np

from parinsefiem.base.arrays import Array, Precision
from parinsefiem.geometry.slabs import Slabs

from .modes import NO_FRINGE, ROW_FRINGE
from .stream_potential import StreamPotential

DRAIN_WIDTH = 2.5  # cells: the deviation of the bump over which the pressure steps back


class RowPotential(StreamPotential):
    fringes = ROW_FRINGE, NO_FRINGE

    def __init__(self, slabs: Slabs, alpha: float, dtype: Precision) -> None:
        super().__init__(slabs, alpha, dtype)
        index = np.arange(slabs.grid.nx) + 0.5
        bump = (
            self._matrices()[0].waves @ np.exp(-((np.minimum(index, index[::-1]) / DRAIN_WIDTH) ** 2) / 2)
        ).view(complex)
        self._drain = bump / bump[0].real

    def _solved(self, relative: Array, pressure: Array) -> Array:
        forcing = self.fourier.forward(relative, self._drain)
        flow = self._flow_of(forcing, self._factors, pressure)
        if self.fourier.columns.start == 0:
            flow[0, 0, 1, :1] = forcing[0, 0, 1, :1]
        return flow

    def oseen_inverse(self, drift: complex, reach: float) -> Callable[[Array], Array]:
        """The mean of v reaches the fringe, so its part is inverted whole, with the damping."""
        along_x = self._matrices()[0]
        grid = self._grid
        others = super().oseen_inverse(drift, reach)
        waves, kx = along_x.waves, along_x.k

        def gains() -> Array:
            """Return the matrices from a mean v to what is added to v and to ω."""
            slope = ((grid.across.sizes * waves).T.copy().view(complex) * 1j * kx).view(float) @ waves
            solve = (along_x.analysis / (1 + np.repeat(kx / self._alpha, 2) ** 2)) @ waves
            one = np.eye(grid.nx)
            gain = np.linalg.inv(one - (one - drift.real * slope) @ solve) - one
            return np.array([gain, gain @ slope])

        gain = self._world.on_root(gains)

        def inverse(fields: Array) -> Array:
            inverted = others(fields)
            mean = self._world.sum(grid.up.sizes[self._slabs.rows] @ fields[1]) / grid.up.period
            inverted[1:] += (mean @ gain)[:, None]
            return inverted

        return inverse
