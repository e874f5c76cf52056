"""The communicator. Every MPI call of the solver is here, where it is timed and counted."""

import functools
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from mpi4py import MPI

from ..arrays import Array
from ..errors import Error, describe

T = TypeVar("T")


class Meter:
    """One rank's wall time by phase, CPU time inside MPI, and traffic. Nested phases count once."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.bytes = self.messages = 0
        self.mpi_cpu = 0.0
        self._phase = "other"
        self._since, self._cpu_start = time.perf_counter(), time.thread_time()

    def switch(self, phase: str) -> str:
        """Charge the time so far to the current phase, enter another, and return the one left."""
        now = time.perf_counter()
        self.seconds[self._phase] += now - self._since
        left, self._phase, self._since = self._phase, phase, now
        return left

    @contextmanager
    def phase(self, name: str) -> Iterator[None]:
        # What diagnostics and output spend in the solver's operators is their own cost.
        outer = self.switch(self._phase if self._phase in ("diagnostics", "output") else name)
        try:
            yield
        finally:
            self.switch(outer)

    def compute_seconds(self) -> float:
        """CPU time outside MPI calls since the last reset."""
        return time.thread_time() - self._cpu_start - self.mpi_cpu


class World:
    """All ranks of a run. Every method is collective unless it says otherwise."""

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

    def owners(self, costs: Array) -> Array:
        """The rank of each item, in consecutive runs of nearly equal cost. Not collective."""
        middles = np.cumsum(costs) - costs / 2
        return np.minimum(self.size * middles / max(np.sum(costs), 1e-300), self.size - 1).astype(np.int64)

    def deal(self, costs: Array) -> Array:
        """The items that `owners` gives this rank. Not collective."""
        return np.flatnonzero(self.owners(costs) == self.rank)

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
            meter.bytes += sent if self.size > 1 else 0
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
        self._call("Allreduce", MPI.IN_PLACE, result, operation, sent=result.nbytes)
        return result

    def join(self, part: Array, counts: Array) -> Array:
        """Concatenate the ranks' arrays along the first axis, where their lengths are `counts`."""
        whole = np.empty((counts.sum(), *part.shape[1:]), part.dtype)
        width = whole.size // max(len(whole), 1)
        self._call("Allgatherv", np.ascontiguousarray(part), [whole, counts * width], sent=whole.nbytes)
        return whole

    def swap(self, outgoing: Array, sent: Array, received: Array) -> Array:
        """All-to-all of rows: `sent[r]` consecutive rows go to rank r, and `received[r]` come from it."""
        if self.size == 1:
            return outgoing
        out = np.empty((received.sum(), *outgoing.shape[1:]), outgoing.dtype)
        width = outgoing.shape[1] if outgoing.ndim > 1 else 1
        kept = int(sent[self.rank])
        self._call(
            "Alltoallv",
            [outgoing, sent * width],
            [out, received * width],
            sent=(len(outgoing) - kept) * width * outgoing.itemsize,
            messages=int(np.count_nonzero(sent)) - (kept > 0),
        )
        return out

    def swap_others(self, outgoing: Array, sent: Array, incoming: Array, received: Array) -> None:
        """All-to-all of flat blocks of these lengths. A rank's block for itself is passed over."""
        others = np.arange(self.size) != self.rank
        self._call(
            "Alltoallv",
            [outgoing, (sent * others, np.cumsum(sent) - sent)],
            [incoming, (received * others, np.cumsum(received) - received)],
            sent=int(sent @ others) * outgoing.itemsize,
            messages=int(np.count_nonzero(sent * others)),
        )

    def to_root(self, value: T) -> Iterator[T]:
        """On rank 0, each rank's object in turn, so that only one is held at a time. Must be exhausted."""
        self._call("Barrier")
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
        return self._call("bcast", self.together(lambda: action() if self.rank == 0 else None))

    def once_a_node(self, values: Array) -> "SharedArray":
        """One copy for each node of an array that all ranks hold."""
        return SharedArray(self.node, values)


class SharedArray:
    """A flat array in memory that the ranks of a node share. `free` is collective."""

    def __init__(self, node: Any, values: Array) -> None:
        self._window: Any = None
        self.values = values
        if node.size > 1 and values.size:
            self._window = MPI.Win.Allocate_shared(values.nbytes * (node.rank == 0), 1, comm=node)
            self.values = np.frombuffer(self._window.Shared_query(0)[0], values.dtype, values.size)
            self._window.Fence()
            if node.rank == 0:
                self.values[:] = values
            self._window.Fence()

    def free(self) -> None:
        if self._window is not None:
            self.values = np.empty(0, self.values.dtype)
            self._window.Free()
            self._window = None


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
