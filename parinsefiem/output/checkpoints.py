"""Checkpoint files: named arrays and a header, with checksums, in a layout free of the rank count."""

import json
import re
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import Error
from parinsefiem.parallel.world import World

from .hdf5 import Slab, check_version, open_for_reading, write_file

FORMAT_VERSION = 5


class DamagedError(Error):
    """A checkpoint cannot be read, or does not match its checksums."""


def numbered_files(folder: Path, stem: str) -> dict[int, Path]:
    """Return the files stem-STEP.h5 of a folder by step, oldest first."""
    matches = (re.fullmatch(rf"{stem}-(\d+)\.h5", path.name) for path in folder.glob("*.h5"))
    return dict(sorted((int(match[1]), folder / match[0]) for match in matches if match))


def write_checkpoint(
    world: World,
    folder: Path,
    header: Mapping[str, Any],
    slabs: Mapping[str, Slab],
    whole: Mapping[str, Array],
    kept: int,
) -> Path:
    """Write the checkpoint of header["step"], and only then remove all but the newest `kept`."""
    sums = world.sum(np.array([slab.checksum() for slab in slabs.values()], np.int64))
    checksums = dict(zip(slabs, sums.tolist())) | {
        name: zlib.crc32(array.tobytes()) for name, array in whole.items()
    }
    text = json.dumps({**header, "checksums": checksums, "split": list(slabs)}).encode()
    attributes = {"format_version": FORMAT_VERSION, "header_crc32": zlib.crc32(text)}
    attributes |= {"step": header["step"], "time": header["time"]}
    path = folder / f"checkpoint-{header['step']:09d}.h5"
    write_file(world, path, slabs, {**whole, "header": np.frombuffer(text, np.uint8)}, attributes)
    world.on_root(lambda: _keep_newest(folder, kept))
    return path


@dataclass
class Checkpoint:
    """A checkpoint that has been verified. Reading is not collective."""

    path: Path
    header: dict[str, Any]

    def read(self, name: str, part: slice | None = None) -> Array:
        """Return a whole array, or some of the rows by which it was split."""
        with open_for_reading(self.path) as file:
            return np.ascontiguousarray(file[name][()] if part is None else file[name][..., part, :])

    @classmethod
    def verified(cls, world: World, path: Path) -> "Checkpoint":
        """Each rank checks its share of the rows. Raises DamagedError on all."""
        header, sums = world.together(lambda: _check(world, path))
        for name, total in zip(header["split"], world.sum(sums)):
            if total != header["checksums"][name]:
                raise DamagedError(f"the checksum of {name} does not match")
        return cls(path, header)


def _check(world: World, path: Path) -> tuple[dict[str, Any], Array]:
    try:
        with open_for_reading(path) as file:
            check_version(file, path, FORMAT_VERSION)
            text = file["header"][()].tobytes()
            if zlib.crc32(text) != file.attrs["header_crc32"]:
                raise DamagedError("the checksum of its header does not match")
            header, sums = json.loads(text), []
            for name, expected in header["checksums"].items():
                data = file[name]
                if name in header["split"]:
                    rows = world.part_of(data.shape[-2])
                    sums.append(Slab(data[..., rows, :], rows.start, data.shape[-2]).checksum())
                elif zlib.crc32(data[()].tobytes()) != expected:
                    raise DamagedError(f"the checksum of {name} does not match")
            return header, np.array(sums, np.int64)
    except (OSError, KeyError, ValueError, RuntimeError, TypeError) as error:
        raise DamagedError(f"it cannot be read ({str(error).splitlines()[0][:100]})") from None


def newest_sound(world: World, paths: list[Path], say: Callable[[str], None]) -> Checkpoint:
    """Return the last of these checkpoints that passes its checks. The damaged ones after it are reported."""
    faults = []
    for path in reversed(paths):
        try:
            checkpoint = Checkpoint.verified(world, path)
        except DamagedError as error:
            faults.append(f"{path} is damaged: {error}.")
        else:
            for fault in faults:
                say(f"Warning: {fault} Using {path.name} instead.")
            return checkpoint
    raise Error("\n".join(["no checkpoint is sound, and nothing has been changed.", *faults]))


def _keep_newest(folder: Path, count: int) -> None:
    for old in list(numbered_files(folder, "checkpoint").values())[:-count]:
        old.unlink()
