"""A run's folder: what is in it, its lock, and clearing it. For rank 0 only."""

import contextlib
import errno
import fcntl
import json
import os
import time
from pathlib import Path

from parinsefiem.base.exceptions import CaseError

from .checkpoints import numbered_files
from .files import PARTIAL
from .lease import LINGER, Lease
from .xdmf import vectors_beside

_OWN_FILES = (
    "case.toml", "series.csv", "series-to-step-*.csv", "summary.json", "run.log", "averages.h5",
    "energy.csv", "verification.json",
    "averages.xdmf", "averages-to-step-*", "velocity-of-averages*.h5", "fields/velocity-of-fields-*.h5",
    "fields/fields-*.h5", "fields/fields.xdmf", "checkpoints/checkpoint-*.h5",
    "checkpoints/checkpoint-*.damaged",
)  # fmt: skip
_STOP_FILES = "STOP", "stop"


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.case = path / "case.toml"
        self.series = path / "series.csv"
        self.summary = path / "summary.json"
        self.log, self.averages = path / "run.log", path / "averages.h5"
        self.energy = path / "energy.csv"
        self.verification = path / "verification.json"
        self.fields, self.checkpoints = path / "fields", path / "checkpoints"
        self._lock: int | None = None
        self._lease: Lease | None = None

    def checkpoint_files(self) -> list[Path]:
        return list(numbered_files(self.checkpoints, "checkpoint").values())

    def snapshot(self, step: int) -> Path:
        return self.fields / f"fields-{step:09d}.h5"

    def own_files(self) -> list[Path]:
        return [path for pattern in _OWN_FILES for path in self.path.glob(pattern)]

    def status(self) -> str | None:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            return json.loads(self.summary.read_text(encoding="utf-8"))["status"]
        return None

    def lock(self) -> None:
        """Create the folder and keep other runs out, until `unlock` or the end of this process."""
        if self._lease:
            return
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._lock = os.open(self.path / ".lock", os.O_RDWR | os.O_CREAT, 0o666)
            self._flock(self._lock)
            self._lease = Lease(self.path)
        except OSError as error:
            raise CaseError(f"cannot use {self.path} as the output folder: {error.strerror}") from None

    def _flock(self, file: int) -> None:
        """Release 1.0.0 knows only this lock. Where the file system has none, the lease does it all."""
        deadline = time.monotonic() + LINGER
        while True:
            try:
                return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in (errno.EAGAIN, errno.EACCES):
                    return None
                if time.monotonic() > deadline:
                    raise CaseError(f"{self.path} is in use by another run that is still going") from None
                time.sleep(0.1)

    def check_lock(self) -> None:
        if self._lease:
            self._lease.check()

    def unlock(self) -> None:
        if self._lease:
            self._lease.release()
        if self._lock is not None:
            os.close(self._lock)
        self._lock = self._lease = None

    def set_averages_aside(self, step: int) -> Path:
        self.averages.with_suffix(".xdmf").unlink(missing_ok=True)
        vectors_beside(self.averages).unlink(missing_ok=True)
        return self.averages.rename(self.path / f"averages-to-step-{step:09d}.h5")

    def clear(self) -> None:
        """Remove an earlier run's files, and no others. Checkpoints go first: the rest follows from them."""
        self.summary.unlink(missing_ok=True)
        for path in self.checkpoint_files() + self.own_files():
            path.unlink(missing_ok=True)

    def drop_checkpoints_after(self, step: int) -> None:
        for n, path in reversed(numbered_files(self.checkpoints, "checkpoint").items()):
            if n > step:
                path.unlink()

    def rewind(self, step: int, drop_snapshot: bool) -> None:
        """Remove what was written after this step, and make the subfolders."""
        self.summary.unlink(missing_ok=True)
        self.verification.unlink(missing_ok=True)
        for folder in (self.path, self.fields, self.checkpoints):
            folder.mkdir(exist_ok=True)
            for path in folder.glob(f".*{PARTIAL}"):
                path.unlink()
        for n, path in numbered_files(self.checkpoints, "checkpoint").items():
            if n > step:
                path.rename(path.with_suffix(".damaged"))
        for n, path in numbered_files(self.fields, "fields").items():
            if n > step or (n == step and drop_snapshot):
                vectors_beside(path).unlink(missing_ok=True)
                path.unlink()

    def has_stop_file(self) -> bool:
        return any((self.path / name).exists() for name in _STOP_FILES)

    def take_stop_file(self) -> bool:
        """Return whether a file asks the run to stop, and remove it, so that a restart goes on."""
        for name in _STOP_FILES:
            with contextlib.suppress(OSError):
                (self.path / name).unlink()
                return True
        return False
