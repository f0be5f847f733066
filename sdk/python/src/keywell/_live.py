"""The live configuration, which `Live` also runs, on a thread."""

import asyncio
from collections.abc import Callable
from typing import Self

from . import _wire
from ._ack import Acknowledger, named
from ._follow import Follower
from ._http import AsyncSender
from ._keepup import Keeper
from ._program import Callback, Program
from ._settings import Settings
from ._snapshot import Snapshot
from ._status import Health, Status


class AsyncLive:
    """A configuration that keeps itself up to date, made by `AsyncClient.live`.

    Whatever goes wrong, it keeps the last good snapshot and says why in `status`.
    Only when the caller loses access does it drop the values, until access is back.
    """

    def __init__(self, sender: AsyncSender, query: _wire.Query, program: Program, health: Health) -> None:
        self._sender, self._program, self._health = sender, program, health
        follower, acks = Follower(sender, query, health), Acknowledger(sender, query)
        keeper = Keeper(sender, query, program, health, acks)
        self._tasks = [asyncio.create_task(job) for job in (follower.run(), keeper.run(follower.latest), acks.run())]

    @property
    def snapshot(self) -> Snapshot:
        """The last good configuration, from memory."""
        return self._program.snapshot

    @property
    def status(self) -> Status:
        return self._health.status

    async def on_change(self, callback: Callback) -> None:
        """Call a function or coroutine function now and, unless that raises, for each change.

        Callbacks run one at a time, before `snapshot` has the change. An exception
        refuses it: those that took it are called again, last first, with `old` and
        `new` exchanged. A callback must not await `on_change` or `aclose`.
        """
        await self._program.add(callback)

    async def aclose(self) -> None:
        """Stop following, and cancel a callback that is running. The snapshot stays readable."""
        running = set(self._tasks)
        while running:
            for task in running:
                task.cancel()
            # The HTTP library can swallow a cancellation that meets one of its own timeouts.
            _, running = await asyncio.wait(running, timeout=1)
        self._health.close()
        await self._sender.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()


async def start(
    settings: Settings, query: _wire.Query, on_change: Callback | None, on_status: Callable[[Status], object] | None
) -> AsyncLive:
    # It has connections of its own, so that it outlasts its client.
    sender, query = AsyncSender(settings), named(query)
    try:
        program = Program(await sender.send(_wire.resolve(query)))
        if on_change:
            await program.add(on_change)
    except BaseException:
        await sender.close()
        raise
    return AsyncLive(sender, query, program, Health(on_status))
