"""How a live configuration is doing."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from ._error import Error, unavailable

logger = logging.getLogger("keywell")


@dataclass(frozen=True)
class Status:
    connected: bool = True
    """The last attempt to follow the server has not failed."""
    stale: bool = False
    """The node has lost its database, and may lack changes."""
    revoked: bool = False
    """The caller has lost access, and the snapshot has no values until it is back."""
    error: Error | None = None
    """Why the snapshot may differ from the server's."""


class Health:
    """The facts that a status is made from. Set them, then call `publish`."""

    def __init__(self, report: Callable[[Status], object] | None) -> None:
        self.connection: Error | None = None
        self.change: Error | None = None
        self.revoked: Error | None = None
        self.stale = False
        self.status = Status()
        self._report = report or _log

    def publish(self) -> None:
        """Report the status, but a failure that repeats itself only once."""
        before = self.status
        if self.revoked:
            self.status = Status(connected=False, revoked=True, error=self.change or self.revoked)
        else:
            self.status = Status(connected=not self.connection, stale=self.stale, error=self.connection or self.change)
        if repr(self.status) != repr(before):
            try:
                self._report(self.status)
            except Exception:
                logger.exception("on_status failed")

    def close(self) -> None:
        self.status = Status(connected=False, error=unavailable("the live configuration is closed"))


def _log(status: Status) -> None:
    if status.revoked:
        logger.error("access has been lost, so there is no configuration: %s", status.error)
    elif status.error:
        logger.warning("keeping the last good configuration: %s", status.error)
    elif status.stale:
        logger.warning("the server has lost its database, so the configuration may be stale")
    else:
        logger.info("following the configuration again")
