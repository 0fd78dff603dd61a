"""A lane is one stage's work in a worker: its partitions, and its share of the one core.

A worker has a lane for each of signal, variability and backlog, in that order of urgency.
"""

import asyncio
import itertools
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from streams.bus.transactions import Outcome
from streams.worker.metrics import Metrics
from streams.worker.outbox import Outbox
from streams.worker.partition import Partition
from streams.worker.roles import Role

#: The longest that a lane computes before it lets the event loop serve the network: for the signal
#: lane, and for the others.
_URGENT_SLICE_S, _SLICE_S = 0.02, 0.005
#: How often a lane looks up from its records, to gather their outputs and check its slice.
_STEP_S = 0.002
_DECODED_TOGETHER = 32
#: The sleep between slices. It is not zero, because one reply from Kafka takes many turns of the
#: event loop.
_PAUSE_S = 0.001
#: A lane that gives way to a more urgent one still gets a slice this often.
_LONGEST_WAIT_S = 0.25
#: Snapshots get a slice about this often however busy their lane is, or replays would grow long.
_CHORE_WAIT_S = 0.02
_OVERLOAD_SHOWN_S = 5
#: A heartbeat that has waited between these times shows that writes are held up. Kafka has dropped
#: a hung broker before the second, so a longer wait is the heartbeat's own trouble.
_HELD_UP_S = (1, 30)


@dataclass
class Batch:
    """The records of one fetch. They are one Faust event, because each event costs CPU time."""

    records: Sequence[tuple[Partition, Sequence[Any]]]
    outbox: Outbox
    #: Cancelling it makes the agent drop the rest.
    done: asyncio.Future[None] = field(default_factory=asyncio.Future)


class Lane:
    def __init__(self, role: Role, metrics: Metrics, ahead: Sequence["Lane"] = ()) -> None:
        self.role = role
        self.metrics = metrics
        self.partitions: dict[int, Partition] = {}
        #: Records that wait to be read.
        self.lag = 0
        #: The partitions that are being read, and whose alarms are getting out.
        self.monitored: set[int] = set()
        #: What is wrong with a partition, by its number.
        self.troubles: dict[int, str] = {}
        #: Whether every partition that the lane has been given is monitored.
        self.healthy = False
        #: When the heartbeat that Kafka has not stored yet was sent, by the monotonic clock.
        self.unstored_since: float | None = None
        #: How many calls of `pace` are under way. Less urgent work waits while there is one.
        self.busy = 0
        self._ahead = ahead
        self._starved_at = -float("inf")
        metrics.declare(role.name)
        metrics.lag.labels(role.name).set_function(lambda: self.lag)
        metrics.beds.labels(role.name).set_function(lambda: self.beds)
        metrics.healthy.labels(role.name).set_function(lambda: self.healthy)
        metrics.troubled.labels(role.name).set_function(lambda: len(self.troubles))
        metrics.partitions.labels(role.name).set_function(lambda: len(self.partitions))
        metrics.overloaded.labels(role.name).set_function(
            lambda: time.monotonic() - self._starved_at < _OVERLOAD_SHOWN_S
        )

    @property
    def beds(self) -> int:
        return sum(len(partition.awake) for partition in self.partitions.values())

    def writes_held_up(self, clock_s: float) -> bool:
        """Whether Kafka seems to store nothing, as when it waits for a copy on a broker that hangs.

        Reads are then answered as usual, and every device would seem to have gone silent.
        """
        since = self.unstored_since
        return since is not None and _HELD_UP_S[0] < clock_s - since < _HELD_UP_S[1]

    def reset(self) -> None:
        self.partitions.clear()
        self.monitored, self.troubles = set(), {}
        self.healthy, self.lag = False, 0

    async def analyse(self, batch: Batch) -> None:
        await self.pace(self._steps(batch), batch.outbox)

    async def pace(self, steps: Iterable[object], outbox: Outbox) -> None:
        """Run `steps` in slices, sending the outputs of each and letting urgent lanes go first."""
        slice_s = _SLICE_S if self._ahead else _URGENT_SLICE_S
        self.busy += 1
        try:
            await self._in_slices(steps, outbox, slice_s, self._give_way)
        finally:
            self.busy -= 1

    async def between_batches(self, steps: Iterable[object], outbox: Outbox) -> None:
        """As `pace`, for work that no alarm waits for, so the lane's own records go first too."""

        async def give_way() -> None:
            until = time.monotonic() + _CHORE_WAIT_S
            while self.busy and time.monotonic() < until:
                await asyncio.sleep(_SLICE_S)
            await self._give_way()

        await self._in_slices(steps, outbox, _SLICE_S, give_way)

    async def _in_slices(
        self,
        steps: Iterable[object],
        outbox: Outbox,
        slice_s: float,
        give_way: Callable[[], Awaitable[None]],
    ) -> None:
        await give_way()
        deadline = time.monotonic() + slice_s
        for _ in steps:
            if time.monotonic() >= deadline:
                await outbox.send()
                await asyncio.sleep(_PAUSE_S)
                await give_way()
                deadline = time.monotonic() + slice_s
        await outbox.send()

    def collect(self, partition: Partition, outbox: Outbox) -> None:
        if partition.outputs:
            outbox.put(partition, partition.outputs)
            self.metrics.count(self.role.name, partition.outputs)
            partition.outputs.clear()

    def _steps(self, batch: Batch) -> Iterator[None]:
        """Each step lasts about `_STEP_S`, or one record if that takes longer."""
        clock = time.time
        latencies_s: list[float] = []

        def wanted(partition: Partition) -> bool:
            return not batch.done.done() and self.partitions.get(partition.number) is partition

        for partition, records in batch.records:
            if not wanted(partition):
                continue
            partition.gate.look_ahead(records)
            began = now = clock()
            for record, message in _decoded(partition, records):
                partition.take(record, message, now)
                now = clock()
                if type(record) is not Outcome:
                    latencies_s.append(now - record.timestamp / 1000)
                if not 0 <= now - began < _STEP_S:
                    self.collect(partition, batch.outbox)
                    yield
                    if not wanted(partition):
                        break
                    began = now = clock()
            self.collect(partition, batch.outbox)
            yield
        self.metrics.packets.labels(self.role.name).inc(sum(len(some) for _, some in batch.records))
        self.metrics.latency.observe(self.role.name, latencies_s)

    async def _give_way(self) -> None:
        start = now = time.monotonic()
        while any(lane.busy for lane in self._ahead):
            if now - start >= _LONGEST_WAIT_S:
                self._starved_at = now
                break
            await asyncio.sleep(_SLICE_S)
            now = time.monotonic()
        if now > start:
            self.metrics.deferred.labels(self.role.name).inc(now - start)


def _decoded(partition: Partition, records: Sequence[Any]) -> Iterator[tuple[Any, Any]]:
    firsts = range(0, len(records), _DECODED_TOGETHER)
    runs = (partition.decode(records[first : first + _DECODED_TOGETHER]) for first in firsts)
    return itertools.chain.from_iterable(runs)


def open_lanes(roles: Iterable[Role], metrics: Metrics) -> list[Lane]:
    """A lane for each role, which gives way to those before it."""
    lanes: list[Lane] = []
    for role in roles:
        lanes.append(Lane(role, metrics, ahead=tuple(lanes)))
    return lanes
