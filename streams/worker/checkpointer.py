"""Writing a lane's checkpoints to Kafka, in the one order that is safe at any crash."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from weakref import WeakKeyDictionary

from streams.worker import checkpoint
from streams.worker.checkpoint import Marker
from streams.worker.lane import Lane
from streams.worker.outbox import Outbox
from streams.worker.partition import Partition
from streams.worker.store import StateStore

#: Each round costs three requests. There are ten in a checkpoint interval, within these bounds.
_ROUNDS, _SHORTEST_ROUND_S, _LONGEST_ROUND_S = 10, 1.0, 5.0
#: Partitions that are ready within this time of each other share one commit.
_SHARE_S = 0.05

#: Commits offsets for the group. False means that this worker may have lost the partitions.
Commit = Callable[[Mapping[int, int]], Awaitable[bool]]
_Pace = Callable[[Iterator[None], Outbox], Awaitable[None]]


class Checkpointer:
    """Each partition's checkpoint goes at its own pace, so one that is stuck holds up no other."""

    def __init__(self, lane: Lane, outbox: Outbox, store: StateStore, commit: Commit) -> None:
        self._lane = lane
        self._outbox = outbox
        self._store = store
        self._commit = commit
        self._marked: WeakKeyDictionary[Partition, int] = WeakKeyDictionary()
        self._writing: dict[Partition, asyncio.Task[None]] = {}
        #: The commit that has not been sent yet, and its offsets.
        self._next_commit: tuple[asyncio.Task[bool], dict[int, int]] | None = None
        self._commits: set[asyncio.Task[bool]] = set()

    def note(self, partition: Partition) -> None:
        """A partition has been loaded, and its offset is that of its checkpoint."""
        self._marked[partition] = partition.offset

    async def run(self) -> None:
        interval_s = self._lane.role.checkpoint_s
        every_s = min(max(interval_s / _ROUNDS, _SHORTEST_ROUND_S), _LONGEST_ROUND_S, interval_s)
        last = time.monotonic()
        try:
            while True:
                await asyncio.sleep(every_s)
                # Pass the time that really went by, so that a late round saves more beds.
                since_s, last = time.monotonic() - last, time.monotonic()
                now = time.time()
                due = {each: each.due(now, since_s) for each in self._free()}
                await self._begin(due, self._lane.between_batches)
        finally:
            await self._stop()

    async def finish(self) -> None:
        """Save every bed, so that the next owner repeats nothing.

        Nobody watches the beds until this is done, so it is as urgent as their records were.
        """
        try:
            await self._begin({each: each.unsaved() for each in self._free()}, self._lane.pace)
            await asyncio.gather(*self._writing.values())
        finally:
            await self._stop()

    def _free(self) -> list[Partition]:
        """The partitions that have no checkpoint under way. Raises what one has failed with."""
        partitions = list(self._lane.partitions.values())
        for partition, task in list(self._writing.items()):
            if task.done():
                self._writing.pop(partition).result()
            elif partition not in partitions:
                self._writing.pop(partition).cancel()
        self._store.outbox.keep_only(partitions)
        return [each for each in partitions if each not in self._writing]

    async def _begin(self, due: Mapping[Partition, list[bytes]], pace: _Pace) -> None:
        # 1. Take the snapshots, and then the markers before any further record is processed.
        if any(due.values()):
            await pace(self._save(due), self._outbox)
        for partition in due:
            marker = partition.marker()
            if partition.unwritten or marker.offset != self._marked[partition]:
                self._writing[partition] = asyncio.create_task(self._write(partition, marker))

    async def _write(self, partition: Partition, marker: Marker) -> None:
        # 2. Every event that they cover must be stored, for no replay will send it again.
        await self._outbox.stored(partition)
        # 3. Kafka refuses a commit from a worker that it has replaced, which must write no more.
        if not (self._owns(partition) and await self._commit_soon(partition)):
            return
        if not self._owns(partition):
            return
        # 4. The snapshots.
        await self._store.write(partition, partition.unwritten)
        # 5. The marker, which promises that the snapshots are there.
        await self._store.write(partition, {checkpoint.MARKER_KEY: checkpoint.pack(marker)})
        self._lane.metrics.snapshots.labels(self._lane.role.name).inc(len(partition.unwritten))
        partition.unwritten.clear()
        self._marked[partition] = marker.offset

    def _owns(self, partition: Partition) -> bool:
        return self._lane.partitions.get(partition.number) is partition

    async def _commit_soon(self, partition: Partition) -> bool:
        async def commit(offsets: Mapping[int, int]) -> bool:
            await asyncio.sleep(_SHARE_S)
            self._next_commit = None
            return await self._commit(offsets)

        if self._next_commit is None:
            offsets: dict[int, int] = {}
            task = asyncio.create_task(commit(offsets))
            self._commits.add(task)
            task.add_done_callback(self._commits.discard)
            self._next_commit = task, offsets
        task, offsets = self._next_commit
        offsets[partition.number] = self._marked[partition]
        return await asyncio.shield(task)

    async def _stop(self) -> None:
        tasks = [*self._writing.values(), *self._commits]
        self._writing, self._next_commit = {}, None
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    def _save(self, due: Mapping[Partition, list[bytes]]) -> Iterator[None]:
        for partition, keys in due.items():
            for key in keys:
                partition.save(key, time.time())
                self._lane.collect(partition, self._outbox)
                yield
