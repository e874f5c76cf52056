"""Arithmetic expressions from case files. They are parsed to a tree of NumPy calls, and never executed."""

import ast
import difflib
import functools
import warnings
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from scipy import special

from ..arrays import Array
from ..errors import CaseError

MOST_CHARACTERS = 4000
MOST_DEPTH = 100

Variables = Mapping[str, Any]
Node = Callable[[Variables], Any]

_UNARY = {name: getattr(np, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "abs")}
# Each with its number of arguments. None is two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (function, 1) for name, function in _UNARY.items()},
    "erf": (special.erf, 1),
    "min": (lambda *values: functools.reduce(np.minimum, values), None),
    "max": (lambda *values: functools.reduce(np.maximum, values), None),
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "where": (lambda condition, a, b: np.where(condition != 0, a, b), 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.USub: np.negative, ast.UAdd: np.positive,
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
    ast.Eq: np.equal, ast.NotEq: np.not_equal,
}  # fmt: skip


def suggestion(word: str, known: Collection[str]) -> str:
    near = difflib.get_close_matches(word.lower(), list(known), 1)
    return f"did you mean {near[0]}?" if near else f"expected one of {', '.join(known)}"


class Expression:
    """A number or a formula in some variables. `key` names it in messages; `names` are those it uses."""

    def __init__(self, source: str | float, variables: Collection[str], key: str) -> None:
        self.key, self._variables = key, variables
        self.names: set[str] = set()
        text = " ".join(str(source).replace("\N{MINUS SIGN}", "-").split())
        if len(text) > MOST_CHARACTERS:
            raise self._error(
                f"the expression is too large: {len(text)} characters, and the limit is {MOST_CHARACTERS}"
            )
        try:
            if "#" in text:
                raise SyntaxError("# is not allowed")
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(text, mode="eval").body
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        except (SyntaxError, ValueError) as error:
            if "too many nested" in str(error):
                raise self._too_deep() from None
            raise self._error(
                f"{text[:60]!r} is not an expression ({getattr(error, 'msg', error)})"
            ) from None
        self._text = text
        self._root = self._build(tree, 1)

    def __call__(self, variables: Variables) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self._root(variables), float)

    def _error(self, cause: str) -> CaseError:
        return CaseError(f"{self.key}: {cause}")

    def _too_deep(self) -> CaseError:
        return self._error(f"the expression is too deep: the limit is {MOST_DEPTH} nested operations")

    def _build(self, node: ast.expr, depth: int) -> Node:
        if depth > MOST_DEPTH:
            raise self._too_deep()

        def apply(function: Callable[..., Any], *arguments: ast.expr) -> Node:
            parts = [self._build(argument, depth + 1) for argument in arguments]
            return lambda variables: function(*(part(variables) for part in parts))

        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                if not abs(value) < 1e308:
                    raise self._error("a number in the expression is too large to be finite")
                return lambda variables: np.float64(value)
            case ast.Name(id="pi"):
                return lambda variables: np.float64(np.pi)
            case ast.Name(id=name):
                if name not in self._variables:
                    raise self._error(f"unknown name {name}; {suggestion(name, [*self._variables, 'pi'])}")
                self.names.add(name)
                return lambda variables: variables[name]
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], operand)
            case ast.BinOp(op=ast.BitXor()):
                raise self._error("write a power with **, not ^")
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], left, right)
            case ast.Compare(left=left, ops=ops, comparators=others) if all(
                type(op) in _OPERATORS for op in ops
            ):
                return apply(functools.partial(_chain, [_OPERATORS[type(op)] for op in ops]), left, *others)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in FUNCTIONS:
                    raise self._error(f"unknown function {name}; {suggestion(name, FUNCTIONS)}")
                function, count = FUNCTIONS[name]
                if len(arguments) != (count or max(len(arguments), 2)):
                    raise self._error(
                        f"{name} takes {count or 'two or more'} argument(s), not {len(arguments)}"
                    )
                return apply(function, *arguments)
        raise self._error(f"{(ast.get_source_segment(self._text, node) or '')[:60]!r} is not arithmetic")


def _chain(tests: list[Callable[..., Any]], *values: Any) -> Any:
    """a < b < c, as 1 or 0."""
    return 1.0 * functools.reduce(
        np.logical_and, (test(a, b) for test, a, b in zip(tests, values, values[1:]))
    )


class VectorField:
    """A velocity or a force: two expressions, or a Python function (x, y, t) → (u, v)."""

    def __init__(self, source: Any, key: str, on_boundary: bool = False) -> None:
        self.key = key
        self._function = source if callable(source) else None
        names = ("x", "y", "t", "nx", "ny", "tx", "ty")[: 7 if on_boundary else 3]
        self._parts = [] if self._function else [Expression(part, names, key) for part in source]
        self.steady = bool(self._parts) and not any("t" in part.names for part in self._parts)
        self.zero = bool(self._parts) and all(not part.names and part({}) == 0 for part in self._parts)

    def __call__(self, points: Array, time: float, normals: Any = 0j, tangents: Any = 0j) -> Array:
        """Complex values at the points. They may not be finite: see `checked`."""
        if self._function:
            u, v = self._function(points.real, points.imag, time)
        else:
            variables = {"x": points.real, "y": points.imag, "t": np.float64(time)}
            variables |= {"nx": normals.real, "ny": normals.imag, "tx": tangents.real, "ty": tangents.imag}
            u, v = (part(variables) for part in self._parts)
        values = np.empty(points.shape, complex)
        values.real, values.imag = u, v
        return values

    def checked(self, points: Array, time: float, normals: Any = 0j, tangents: Any = 0j) -> Array:
        values = self(points, time, normals, tangents)
        if not np.isfinite(values).all():
            at = points[~np.isfinite(values)][0]
            raise CaseError(f"{self.key}: not finite at x = {at.real:.6g}, y = {at.imag:.6g}, t = {time:.6g}")
        return values
