"""The shapes that a boundary can have, each with its keys.

A new one is a class here, and a line in SHAPES.
"""

from dataclasses import dataclass

from ..errors import CaseError
from ..geometry import shapes
from ..geometry.curves import Curve
from ..geometry.outline import JOINS
from .expressions import Expression
from .keys import POSITIVE, SIZES, choice, formula, key, number, text


@dataclass(frozen=True)
class Shape:
    def curve(self, prefix: str) -> Curve:
        """About the shape's own origin. `prefix` is the boundary's key, for messages."""
        raise NotImplementedError


@dataclass(frozen=True)
class Circle(Shape):
    radius: float = key(POSITIVE)

    def curve(self, prefix: str) -> Curve:
        return shapes.ellipse(self.radius, self.radius)


@dataclass(frozen=True)
class Ellipse(Shape):
    semi_axes: tuple[float, float] = key(SIZES)

    def curve(self, prefix: str) -> Curve:
        return shapes.ellipse(*self.semi_axes)


@dataclass(frozen=True)
class Superellipse(Ellipse):
    power: float = key(number(2, 200))

    def curve(self, prefix: str) -> Curve:
        return shapes.superellipse(*self.semi_axes, self.power)


@dataclass(frozen=True)
class Starfish(Circle):
    amplitude: float = key(number(-0.95, 0.95))
    arms: int = key(number(1, 200, whole=True), 5)

    def curve(self, prefix: str) -> Curve:
        return shapes.starfish(self.radius, self.amplitude, self.arms)


@dataclass(frozen=True)
class RoundedBox(Shape):
    size: tuple[float, float] = key(SIZES)
    corner_radius: float = key(POSITIVE)

    def curve(self, prefix: str) -> Curve:
        least, most = 1e-4 * sum(self.size), min(self.size) / 2
        if not least <= self.corner_radius <= most:
            raise CaseError(f"{prefix}.corner_radius: expected {least:g} to {most:g}")
        return shapes.rounded_box(*self.size, self.corner_radius)


@dataclass(frozen=True)
class Parametric(Shape):
    x: str | float = key(formula)
    y: str | float = key(formula)

    def curve(self, prefix: str) -> Curve:
        x, y = Expression(self.x, ("s",), f"{prefix}.x"), Expression(self.y, ("s",), f"{prefix}.y")
        return Curve.from_function(lambda s: (x({"s": s}) + 0 * s) + 1j * y({"s": s}))


@dataclass(frozen=True)
class File(Shape):
    """Its curve depends on the accuracy and on its neighbours, so `case.geometry` makes it."""

    path: str = key(text)
    scale: float = key(POSITIVE, 1)
    rounding: float | None = key(POSITIVE, None)
    join: str = key(choice(*JOINS), "auto")
    loop: int | None = key(number(0, 10**6, whole=True), None)


SHAPES: dict[str, type[Shape]] = {
    "circle": Circle,
    "ellipse": Ellipse,
    "superellipse": Superellipse,
    "starfish": Starfish,
    "rounded_box": RoundedBox,
    "parametric": Parametric,
    "file": File,
}
