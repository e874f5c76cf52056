"""How the cells grow around bodies in an unbounded fluid: slowly wherever a wake goes, and faster
elsewhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from parinsefiem.geometry.graded import Far, Growth

# These are for an error of 1%, as measured on cylinders. Growths are multiples of that in the wake.
BESIDE = 3  # the growth beside the bodies
AHEAD = 4  # upstream
FAR = 10  # far away
WAKE_TURN = 36  # where the far growth takes over in the wake, in the size of the bodies
TURN = 4  # the same elsewhere


@dataclass(frozen=True)
class Wake:
    """What a graded grid must carry."""

    growth: float  # from cell to cell in the wake
    size: float  # of the box around the largest group of bodies
    extent: float  # that the grid must reach
    cosines: Sequence[float]  # the greatest between the stream and −x, x, −y and y
    inertia: float  # the stream's speed over the viscosity

    def far(self, fastest: float, beyond: int = 0) -> Far:
        """Return sides that grow by no more than `fastest`, and have so many cells `beyond` the
        extent.
        """
        cosines = list(self.cosines)
        if max(cosines[2:]) < 1 / BESIDE:  # a symmetric grid saves more than its few more rows cost
            cosines[2:] = [max(cosines[2:])] * 2

        def side(k: int) -> Growth:
            ahead = 0 if cosines[k] else cosines[k ^ 1]
            near = self.growth / max(cosines[k], 1 / (BESIDE + (AHEAD - BESIDE) * ahead))
            turn = self.size * max(WAKE_TURN * cosines[k], TURN * (1 - ahead / 2))
            return Growth(
                min(near, fastest), min(FAR * self.growth, fastest), turn, float(self.extent), beyond
            )

        return Far((side(0), side(1), side(2), side(3)), self.inertia)
