"""Server-sent events."""

from dataclasses import dataclass

from ._error import unavailable

# This leaves room for a full bundle of the largest values.
_MAX_EVENT = 256 << 20


@dataclass
class Event:
    name: str = ""
    id: str = ""
    data: bytes = b""


class EventParser:
    """Works on bytes, because Python's text also breaks lines at U+2028, which a value may hold."""

    def __init__(self) -> None:
        self._line = bytearray()
        self._event = Event()

    def feed(self, chunk: bytes) -> list[Event]:
        """Return the events with data that chunk completes."""
        events = []
        *ended, rest = chunk.split(b"\n")
        for part in ended:
            line = bytes(self._line + part).removesuffix(b"\r")
            self._line.clear()
            if line:
                self._take(line)
                continue
            if self._event.data:
                events.append(self._event)
            self._event = Event()
        self._line += rest
        if len(self._line) + len(self._event.data) > _MAX_EVENT:
            raise unavailable("an event is over the limit of 256 MiB: narrow the query with a prefix")
        return events

    def _take(self, line: bytes) -> None:
        name, _, value = line.partition(b":")
        value = value.removeprefix(b" ")
        if name == b"event":
            self._event.name = value.decode(errors="replace")
        elif name == b"id" and value.isascii():
            self._event.id = value.decode()
        elif name == b"data":
            self._event.data += value + b"\n"
