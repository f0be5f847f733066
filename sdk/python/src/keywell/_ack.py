"""Tells the server what the program did with each result."""

import os
import re
import socket

from . import _wire
from ._error import Error
from ._http import AsyncSender
from ._retry import Backoff, Latest
from ._snapshot import Snapshot
from ._status import logger


def named(query: _wire.Query) -> _wire.Query:
    """Return the query with an instance, which makes its watch a consumer."""
    process = f"-{os.getpid()}"
    own = re.sub(r"[^A-Za-z0-9_.-]", "-", socket.gethostname())[: 128 - len(process)] + process
    return {**query, "instance": query.get("instance") or os.environ.get("KEYWELL_INSTANCE") or own}


class Acknowledger:
    """Sends the newest acknowledgement until it is taken. Nothing waits for that."""

    def __init__(self, sender: AsyncSender, query: _wire.Query) -> None:
        self._sender, self._query = sender, query
        self._latest: Latest[_wire.Call[None] | None] = Latest(None)
        self._said: tuple[int, str, bool] | None = None

    def report(self, epoch: int, snapshot: Snapshot, refusal: Error | None) -> None:
        """A new epoch repeats what was said, since its node may not have heard it."""
        if (word := (epoch, snapshot.etag, refusal is None)) != self._said:
            self._said = word
            self._latest.put(_wire.ack(self._query, snapshot, refusal))

    def withdraw(self) -> None:
        self._said = None
        self._latest.put(None)

    async def run(self) -> None:
        backoff, delay = Backoff(), None
        while True:
            if await self._latest.wait(delay):
                backoff = Backoff()
            delay = None
            if call := self._latest.value:
                try:
                    await self._sender.send(call)
                except Error as error:
                    logger.debug("an acknowledgement failed: %s", error)
                    delay = backoff.delay(error)
