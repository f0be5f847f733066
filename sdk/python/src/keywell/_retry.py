"""Waiting between attempts, and for what makes an attempt needless."""

import asyncio
import random
from contextlib import suppress
from typing import Generic, TypeVar

from ._error import Error

T = TypeVar("T")

_MIN_DELAY = 0.2
MAX_DELAY = 5.0
# This keeps one wrong header from stopping a program for good.
_MAX_RETRY_AFTER = 300.0


class Backoff:
    """Spaces out attempts, at random so that a fleet does not come back as one."""

    def __init__(self) -> None:
        self._limit = 0.0

    def delay(self, last: Error | None) -> float:
        self._limit = min(max(2 * self._limit, _MIN_DELAY), MAX_DELAY)
        asked = min(last.retry_after, _MAX_RETRY_AFTER) if last else 0
        return asked + random.uniform(self._limit / 4, self._limit)


class Latest(Generic[T]):
    """Hands the newest value to one reader. The writer never waits."""

    def __init__(self, value: T) -> None:
        self.value = value
        self._fresh = asyncio.Event()

    def put(self, value: T) -> None:
        self.value = value
        self._fresh.set()

    async def wait(self, seconds: float | None) -> bool:
        """Return whether there has been a put since the last wait, after at most seconds."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._fresh.wait()
        fresh = self._fresh.is_set()
        self._fresh.clear()
        return fresh
