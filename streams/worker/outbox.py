"""Outputs on their way to the topics, in order."""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Iterable

from streams.worker.records import Output

#: Queues a record, and gives what tells that it is stored.
Send = Callable[[Output], Awaitable[Awaitable[object]]]


class Outbox:
    """`put` does not wait, so a stage's state and its outputs always move together.

    The other calls may be cancelled at any point without losing an output.
    """

    def __init__(self, send: Send) -> None:
        self._send = send
        self._queued: deque[Output] = deque()
        self._sent: deque[asyncio.Future[object]] = deque()
        self._sending = asyncio.Lock()

    def put(self, outputs: Iterable[Output]) -> None:
        self._queued.extend(outputs)

    async def send(self) -> None:
        """Hand everything to the producer. Raises if an earlier record has failed."""
        async with self._sending:
            while self._queued:
                self._sent.append(asyncio.ensure_future(await self._send(self._queued[0])))
                self._queued.popleft()
        self._forget_stored()

    async def stored(self) -> None:
        """Wait until everything that was put so far is stored."""
        await self.send()
        if self._sent:
            await asyncio.wait(self._sent)
            self._forget_stored()

    def _forget_stored(self) -> None:
        # A failure stays at the front, so that every later call raises it too.
        while self._sent and self._sent[0].done():
            self._sent[0].result()
            self._sent.popleft()
