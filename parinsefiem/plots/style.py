"""The look that all pictures share."""

from contextlib import AbstractContextManager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from ..errors import CaseError

WIDTH = 7.0  # inches: a journal's full text width
SOLID = "0.72"
SETTINGS = {
    "font.size": 9,
    "font.family": "STIXGeneral",
    "mathtext.fontset": "stix",
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.0,
    "legend.frameon": False,
    "pdf.fonttype": 42,
}


def styled() -> AbstractContextManager[None]:
    return matplotlib.rc_context(SETTINGS)  # type: ignore[arg-type]


def literal(name: str) -> str:
    """A user's name for something, kept from being read as a formula or as a hidden label."""
    return name.replace("$", r"\$") if not name.startswith("_") else " " + name.replace("$", r"\$")


def save(figure: Figure, path: Path) -> None:
    try:
        figure.savefig(path, dpi=250, bbox_inches="tight", pad_inches=0.03)
    except ValueError as error:
        raise CaseError(f"{path}: {error}") from None
