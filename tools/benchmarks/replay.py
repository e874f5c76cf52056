"""What a rank would compute on a core of its own.

Oversubscribed ranks empty each other's caches at every exchange. So each rank records what it receives over
some steps, and then takes the same steps again from that record, while the others sleep.
"""

import fcntl
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from parinsefiem.arrays import Array
from parinsefiem.parallel.world import World
from parinsefiem.physics.flow import Flow


class TapedWorld(World):
    """Records into `tape` if that is a list, and plays from it if it is an iterator."""

    tape: list[Array] | Iterator[Array] | None = None

    def _taped(self, received: Array, receive: Callable[[], None]) -> None:
        if not isinstance(self.tape, Iterator):
            receive()
            if self.tape is not None:
                self.tape.append(received.copy())
        else:
            with self.meter.in_mpi:
                received[...] = next(self.tape)

    def _call(self, name: str, *arguments: Any, **counts: Any) -> Any:
        call = partial(super()._call, name, *arguments, **counts)
        return call() if self.tape is None else self._taped(arguments[1], call)

    def post(self, requests: list[Any], sent: int, messages: int) -> None:
        super().post([] if isinstance(self.tape, Iterator) else requests, sent, messages)

    def wait(self, requests: list[Any], incoming: Array) -> None:
        self._taped(incoming, partial(super().wait, requests, incoming))


def seconds_alone(world: TapedWorld, flow: Flow, steps: int) -> list[float]:
    """Each rank's CPU time outside MPI for these steps, the median of seven replays.

    Collective.
    """
    start, tape, seconds = dict(vars(flow.stepper)), [], []

    def advance() -> Array:
        vars(flow.stepper).update(start)
        world.meter.reset()
        for _ in range(steps):
            flow.advance()
        seconds.append(world.meter.compute_seconds())
        return flow.stepper.current.fields

    world.tape = tape
    recorded = advance()
    _sleep_until_all_arrive(world)
    with open(__file__) as turn:
        fcntl.flock(turn, fcntl.LOCK_EX)
        for _ in range(7):
            world.tape = iter(tape)
            if not np.array_equal(advance(), recorded):
                raise RuntimeError("the replay is not the recorded run")
    world.tape = None
    _sleep_until_all_arrive(world)
    return world.collect(float(np.median(seconds[1:])))


def _sleep_until_all_arrive(world: World) -> None:
    request = world.comm.Ibarrier()
    while not request.Test():
        time.sleep(0.5)
