"""Release 1.0.0's `quickstart` had a box. A script that sets the box, or restarts such a run, gets it."""

import contextlib
import tomllib
from collections.abc import Iterable
from pathlib import Path

from .source import CaseSource


def case_meant(source: CaseSource, keys: Iterable[str], resumed: Path | None = None) -> CaseSource:
    """`keys` are those that are set, and `resumed` is the folder of a restart."""
    if source != "quickstart" or Path("quickstart").is_file():
        return source
    boxed = any(str(key).startswith("boundary.box.") for key in keys)
    with contextlib.suppress(OSError, ValueError, KeyError):
        if resumed:
            boxed |= (
                "stream" not in tomllib.loads((resumed / "case.toml").read_text(encoding="utf-8"))["flow"]
            )
    return "quickstart-box" if boxed else source
