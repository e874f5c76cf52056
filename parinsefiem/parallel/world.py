"""The communicator. Every MPI call of the solver is here, where it is timed and counted."""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import numpy.typing as npt
from mpi4py import MPI
from mpi4py.util import pkl5

from parinsefiem.base.arrays import Array
from parinsefiem.base.exceptions import Error, StoppedError, describe

from . import runtime
from .meter import Meter

T = TypeVar("T")

# A message takes as long as so many bytes, on a network of 2 µs and 1 GB/s. Plans for exchanges go by this.
MESSAGE_BYTES = 2000


class World:
    """All ranks of a run. Every method is collective unless it says otherwise.

    Ranks on different processors round differently. So a discrete choice that ranks must share is made once,
    by `decide`, `on_root` or `shared`, or else from such values by + − × ÷ and comparisons alone.
    """

    overdue_signal: Callable[[], str | None] | None = None  # it returns the name of one. Not collective

    def __init__(self, comm: Any = None) -> None:
        self.comm = MPI.COMM_WORLD if comm is None else comm
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size
        self.meter = Meter()
        self.node, self.links = _companions(self.comm)
        self.rounds = (self.size - 1).bit_length()  # the messages that a collective call counts as
        # With more ranks than cores, a rank that spins in MPI holds up the one that it waits for.
        self._crowded = self.comm.allreduce(_is_crowded(self.node), MPI.LOR)

    @contextlib.contextmanager
    def in_groups(self, count: int) -> Iterator["World"]:
        """Split the ranks into so many groups of neighbours, and give each rank its own."""
        comm = self.comm.Split(self.rank * count // self.size)
        yield World(comm)
        comm.Free()  # not after a failure, which the rest of the group may not share

    def part_of(self, count: int) -> slice:
        """Return this rank's part of `count` equal items. Not collective."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def bounds(self, count: int) -> Array:
        """Return where each rank's part of `count` equal items starts, and `count`. Not collective."""
        return count * np.arange(self.size + 1) // self.size

    def deal(self, costs: Array) -> Array:
        """Return this rank's items, in consecutive runs of nearly equal cost."""
        middles = np.cumsum(costs) - costs / 2
        owners = np.minimum(self.size * middles / max(np.sum(costs), 1e-300), self.size - 1).astype(np.int64)
        return np.flatnonzero(self.decide(owners) == self.rank)

    def _call(self, name: str, *arguments: Any, sent: int = 0) -> Any:
        meter = self.meter
        meter.bytes += sent
        meter.messages += self.rounds
        with meter.in_mpi:
            if self._crowded and name[0].isupper():
                return _doze([getattr(self.comm, "I" + name.lower())(*arguments)])
            if self._crowded:
                _doze([self.comm.Ibarrier()])
            return getattr(self.comm, name)(*arguments)

    def post(self, requests: list[Any], sent: int, messages: int) -> None:
        """Start a route's messages."""
        meter = self.meter
        meter.bytes += sent
        meter.messages += messages
        with meter.in_mpi:
            MPI.Prequest.Startall(requests)

    def wait(self, requests: list[Any], incoming: Array) -> None:
        """Wait until the messages have filled `incoming`."""
        with self.meter.in_mpi:
            (_doze if self._crowded else MPI.Request.Waitall)(requests)

    def collect(self, value: T) -> list[T]:
        """Return every rank's Python object, on every rank."""
        return self._call("allgather", value)

    def trade(self, values: Sequence[T]) -> list[T]:
        """Send one Python object to each rank, and return the one from each."""
        return self._call("alltoall", values)

    def sum(self, values: npt.ArrayLike) -> Array:
        return self.sum_in_place(np.array(values, order="C"))

    def sum_in_place(self, values: Array) -> Array:
        if self.size > 1:
            self._call("Allreduce", MPI.IN_PLACE, values, MPI.SUM, sent=values.nbytes)
        return values

    def max(self, values: npt.ArrayLike) -> Array:
        result = np.array(values, order="C")
        if self.size > 1:
            self._call("Allreduce", MPI.IN_PLACE, result, MPI.MAX, sent=result.nbytes)
        return result

    def barrier(self, handed: int = 0) -> None:
        """Wait for all ranks, having left them so many bytes in shared memory."""
        if self.size > 1:
            self._call("Barrier", sent=handed)

    def all_arrive(self, seconds: float) -> bool:
        """Return whether all ranks call this within a time. If they do not, the job can only be aborted."""
        request, began = self.links.Ibarrier(), time.monotonic()
        while not request.Test():
            if (waited := time.monotonic() - began) > seconds:
                return False
            time.sleep(min(1e-3 + waited / 100, 0.05))
        return True

    def join(self, part: Array) -> Array:
        """Concatenate the ranks' arrays along the first axis. Not for use in a step."""
        return np.concatenate(self.collect(part) if self.size > 1 else [part])

    def among(self, count: int) -> slice:
        """Return where this rank's so many items are, once joined."""
        first = sum(self.collect(count)[: self.rank])
        return slice(first, first + count)

    def to_root(self, value: T) -> Iterator[T]:
        """Yield each rank's object in turn on rank 0, which holds one at a time. Must be exhausted."""
        self.barrier()
        links = pkl5.Intracomm(self.links)  # a plain pickled message cannot pass 2 GiB before MPI-4
        if self.rank == 0:
            yield value
            for source in range(1, self.size):
                yield links.recv(source=source, tag=1)
        else:
            links.ssend(value, dest=0, tag=1)

    def together(self, action: Callable[[], T], is_long: bool = False) -> T:
        """Do something local that may fail on some ranks only, and raise the first failure on all.

        After one that `is_long`, ranks sleep while they wait, and so leave shared cores to the others.
        """
        result: Any = None
        failure = None
        try:
            result = action()
        except Error as error:
            failure = error
        except OSError as error:
            failure = Error(describe(error))
        if is_long:
            self.all_arrive(np.inf)
        for failure in self.collect(failure):  # noqa: B020
            if failure is not None:
                raise failure
        return result

    def on_root(self, action: Callable[[], T]) -> T:
        """Do something on rank 0 alone, and give all ranks its result or its failure."""
        return self.decide(self.together(lambda: action() if self.rank == 0 else None))  # type: ignore[return-value]

    def decide(self, value: T) -> T:
        """Return rank 0's value, on every rank."""
        return self._call("bcast", value if self.rank == 0 else None) if self.size > 1 else value

    def shared(self, action: Callable[[], T], held: Sequence[object]) -> T:
        """Do as `on_root` does, for a result that holds a user's functions.

        Those cannot travel: each rank lists its own.
        """
        if self.size == 1:
            return self.together(action)
        places = {id(item): k for k, item in enumerate(held)}

        class Packer(pickle.Pickler):
            def persistent_id(self, item: object) -> int | None:
                return places.get(id(item))

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, place: int) -> object:
                return held[place]

        def packed() -> bytes:
            Packer(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(action())
            return buffer.getvalue()

        return Unpacker(io.BytesIO(self.on_root(packed))).load()

    def heed_signals(self) -> None:
        """Raise StoppedError if any rank has an `overdue_signal`. A long set-up calls it now and then."""
        if self.overdue_signal and (name := next(filter(None, self.collect(self.overdue_signal())), None)):
            raise StoppedError(f"Stopped by {name} during a set-up. Carry on with --restart")

    def agree(self, **values: Any) -> None:
        """Check that these arrays and numbers are the same on all ranks, to the last bit."""
        if self.size == 1:
            return
        digests = self.collect(
            [hashlib.sha256(np.ascontiguousarray(v).data).digest() for v in values.values()]
        )
        for k, name in enumerate(values):
            if odd := [rank for rank, digest in enumerate(digests) if digest[k] != digests[0][k]]:
                raise Error(
                    f"rank {odd[0]} and rank 0 disagree on the {name.replace('_', ' ')}, so the result "
                    "would be wrong. Check that all nodes have the same parinsefiem and the same libraries."
                )


@functools.cache
def _key() -> int:
    def free(comm: Any, key: int, kept: Any) -> None:
        for companion in kept:
            companion.Free()

    return MPI.Comm.Create_keyval(delete_fn=free)


def _companions(comm: Any) -> tuple[Any, Any]:
    """Return the ranks that share this one's memory, and a copy of all for our messages alone.

    They are kept on `comm`, because MPI has few communicators to give.
    """
    if comm.Get_attr(_key()) is None:
        comm.Set_attr(_key(), (comm.Split_type(MPI.COMM_TYPE_SHARED), comm.Dup()))
    return comm.Get_attr(_key())


def ranks_on_node(node: Any) -> int:
    """Return the job's ranks on this node, also those outside a run's communicator. Not collective."""
    return max(node.size, min(runtime.tasks_on_node() or node.size, MPI.COMM_WORLD.size))


def _is_crowded(node: Any) -> bool:
    """Return whether a node's ranks outnumber the cores that they may run on."""
    every = set(range(os.cpu_count() or 1))
    allowed = node.allgather(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else every)
    return node.size > len(set().union(*allowed)) or ranks_on_node(node) > len(every)


def _doze(requests: list[Any]) -> None:
    while not MPI.Request.Testall(requests):
        os.sched_yield()
