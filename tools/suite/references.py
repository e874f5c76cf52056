"""The suite's answers: exact where they are known, and else those that `remake` stored in references.json."""

import json
from collections.abc import Iterable
from pathlib import Path

from .heated import EVERY

STORE = Path(__file__).with_name("references.json")


def reference(name: str) -> dict[str, tuple[float, float]]:
    """By column, the value and its own uncertainty."""
    if known := EVERY[name].known:
        return {column: (value, 0.0) for column, value in known.items()}
    return {column: tuple(pair) for column, pair in json.loads(STORE.read_text())[name].items()}


def remake(names: Iterable[str]) -> None:
    """By elements of order 8, or 7 with solids.

    The uncertainty is their difference from those of two orders less, on a coarser mesh.
    """
    from . import elements, heat_elements, revolved_elements

    for name in names:
        if not EVERY[name].known:
            answers = (heat_elements if "scalar" in EVERY[name].case else elements).answers
            answers = revolved_elements.answers if EVERY[name].case["flow"].get("axisymmetric") else answers
            choices = ((5, 1.3), (7, 1.1)) if "solid" in EVERY[name].case else ((6, 1.0), (8, 0.9))
            rough, fine = (answers(EVERY[name].case, *choice) for choice in choices)
            stored = json.loads(STORE.read_text()) if STORE.exists() else {}
            stored[name] = {
                column: [float(f"{value:.10g}"), float(f"{abs(value - rough[column]):.1g}")]
                for column, value in fine.items()
            }
            rows = (f"{json.dumps(key)}: {json.dumps(values)}" for key, values in stored.items())
            STORE.write_text("{\n" + ",\n".join(rows) + "\n}\n")
