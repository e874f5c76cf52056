"""The communicator. Every MPI call of the solver is here, where it is timed and counted."""

import functools
import hashlib
import io
import math
import os
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..errors import Error, describe
from .meter import Meter

T = TypeVar("T")
Transfer = Callable[[Array], Array]


class World:
    """All ranks of a run. Every method is collective unless it says otherwise.

    Ranks on different processors round differently. So a discrete choice that ranks must share is made once,
    by `decide`, `on_root` or `shared`, or else from such values by + − × ÷ and comparisons alone.
    """

    def __init__(self, comm: Any = None) -> None:
        self.comm = MPI.COMM_WORLD if comm is None else comm
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size
        self.meter = Meter()
        self.node = _node_of(self.comm)
        # With more ranks than cores, a rank that spins in MPI holds up the one that it waits for.
        self._crowded = self.comm.allreduce(self.node.size > (os.cpu_count() or 1), MPI.LOR)

    def share(self, count: int) -> slice:
        """This rank's part of `count` equal items. Not collective."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def bounds(self, count: int) -> Array:
        """Where each rank's part of `count` equal items starts, and `count`. Not collective."""
        return count * np.arange(self.size + 1) // self.size

    def deal(self, costs: Array) -> Array:
        """This rank's items, in consecutive runs of nearly equal cost."""
        middles = np.cumsum(costs) - costs / 2
        owners = np.minimum(self.size * middles / max(np.sum(costs), 1e-300), self.size - 1).astype(np.int64)
        return np.flatnonzero(self.decide(owners) == self.rank)

    def _call(self, name: str, *arguments: Any, sent: int = 0, messages: int | None = None) -> Any:
        meter = self.meter
        outer, start = meter.switch("exchanges"), time.thread_time()
        try:
            if self._crowded and name[0].isupper():
                return _doze(getattr(self.comm, "I" + name.lower())(*arguments))
            if self._crowded:
                _doze(self.comm.Ibarrier())
            return getattr(self.comm, name)(*arguments)
        finally:
            meter.mpi_cpu += time.thread_time() - start
            meter.bytes += sent
            meter.messages += (self.size - 1).bit_length() if messages is None else messages
            meter.switch(outer)

    def collect(self, value: T) -> list[T]:
        """Every rank's Python object, on every rank."""
        return self._call("allgather", value)

    def trade(self, values: Sequence[T]) -> list[T]:
        """Send one Python object to each rank, and return the one from each."""
        return self._call("alltoall", values)

    def sum(self, values: Array) -> Array:
        return self._reduce(values, MPI.SUM)

    def max(self, values: Array) -> Array:
        return self._reduce(values, MPI.MAX)

    def _reduce(self, values: Array, operation: Any) -> Array:
        result = np.array(values, order="C")
        if self.size > 1:
            self._call("Allreduce", MPI.IN_PLACE, result, operation, sent=result.nbytes)
        return result

    def barrier(self, handed: int = 0) -> None:
        """Wait for all ranks, having left them so many bytes in shared memory."""
        if self.size > 1:
            self._call("Barrier", sent=handed)

    def join(self, part: Array, counts: Array) -> Array:
        """Concatenate the ranks' arrays along the first axis, where their lengths are `counts`."""
        return self.plan_join(counts)(np.array(part, order="C"))

    def plan_join(self, counts: Array) -> Transfer:
        """`join` for many calls. Its argument must be contiguous, and is returned as it is on one rank."""
        total, layout = int(counts.sum()), _layouts(counts)

        def join(part: Array) -> Array:
            whole = np.empty((total, *part.shape[1:]), part.dtype)
            self._call("Allgatherv", part, [whole, layout(part.shape[1:])], sent=whole.nbytes)
            return whole

        return join if self.size > 1 else _unmoved

    def plan_swap(self, sent: Array, received: Array) -> Transfer:
        """All-to-all of rows: `sent[r]` consecutive rows go to rank r, and `received[r]` come from it."""
        total, out, back = int(received.sum()), _layouts(sent), _layouts(received)
        others = np.delete(sent, self.rank)
        leaving, messages = int(others.sum()), int(np.count_nonzero(others))

        def swap(outgoing: Array) -> Array:
            row = outgoing.shape[1:]
            incoming = np.empty((total, *row), outgoing.dtype)
            ends = [outgoing, out(row)], [incoming, back(row)]
            self._call("Alltoallv", *ends, sent=leaving * outgoing.strides[0], messages=messages)
            return incoming

        return swap if self.size > 1 else _unmoved

    def to_root(self, value: T) -> Iterator[T]:
        """On rank 0, each rank's object in turn, so that only one is held at a time. Must be exhausted."""
        self.barrier()
        if self.rank == 0:
            yield value
            for source in range(1, self.size):
                yield self.comm.recv(source=source)
        else:
            self.comm.ssend(value, dest=0)

    def together(self, action: Callable[[], T]) -> T:
        """Do something local that may fail on some ranks only, and raise the first failure on all."""
        result: Any = None
        failure = None
        try:
            result = action()
        except Error as error:
            failure = error
        except OSError as error:
            failure = Error(describe(error))
        for failure in self.collect(failure):  # noqa: B020
            if failure is not None:
                raise failure
        return result

    def on_root(self, action: Callable[[], T]) -> T:
        """Do something on rank 0 alone, and give all ranks its result or its failure."""
        return self.decide(self.together(lambda: action() if self.rank == 0 else None))  # type: ignore[return-value]

    def decide(self, value: T) -> T:
        """Rank 0's value, on every rank."""
        return self._call("bcast", value if self.rank == 0 else None) if self.size > 1 else value

    def shared(self, action: Callable[[], T], own: Sequence[object]) -> T:
        """`on_root` for a result that holds a user's functions, which cannot travel: each rank
        lists its own.
        """
        if self.size == 1:
            return self.together(action)
        places = {id(item): k for k, item in enumerate(own)}

        class Packer(pickle.Pickler):
            def persistent_id(self, item: object) -> int | None:
                return places.get(id(item))

        class Unpacker(pickle.Unpickler):
            def persistent_load(self, place: int) -> object:
                return own[place]

        def packed() -> bytes:
            Packer(buffer := io.BytesIO(), pickle.HIGHEST_PROTOCOL).dump(action())
            return buffer.getvalue()

        return Unpacker(io.BytesIO(self.on_root(packed))).load()

    def agree(self, **values: Any) -> None:
        """Check that these arrays and numbers are the same on all ranks, to the last bit."""
        if self.size == 1:
            return
        digests = self.collect(
            [hashlib.sha256(np.ascontiguousarray(v).data).digest() for v in values.values()]
        )
        for k, name in enumerate(values):
            if odd := [rank for rank, found in enumerate(digests) if found[k] != digests[0][k]]:
                raise Error(
                    f"rank {odd[0]} and rank 0 disagree on the {name.replace('_', ' ')}, so the result "
                    f"would be "
                    "wrong. Check that all nodes have the same parinsefiem and the same libraries."
                )


def _unmoved(values: Array) -> Array:
    return values


def _layouts(counts: Array) -> Callable[[tuple[int, ...]], tuple[list[int], list[int]]]:
    """MPI's counts and displacements for rows of any shape."""

    @functools.cache
    def layout(row: tuple[int, ...]) -> tuple[list[int], list[int]]:
        width = math.prod(row)
        return (width * counts).tolist(), (width * (np.cumsum(counts) - counts)).tolist()

    return layout


@functools.cache
def _node_key() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, key, node: node.Free())


def _node_of(comm: Any) -> Any:
    """The ranks that share this one's memory. Kept on `comm`, because MPI has few communicators to give."""
    if comm.Get_attr(_node_key()) is None:
        comm.Set_attr(_node_key(), comm.Split_type(MPI.COMM_TYPE_SHARED))
    return comm.Get_attr(_node_key())


def _doze(request: Any) -> None:
    while not request.Test():
        os.sched_yield()
