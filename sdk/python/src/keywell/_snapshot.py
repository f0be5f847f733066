"""A configuration at one revision, and the step between two."""

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ._error import Error
from ._values import Secret, encode


class Snapshot(Mapping[str, Any]):
    """A configuration at one revision. It never changes, so its values belong together.

    A value that came from a secret is a `Secret`. A key whose secret the caller
    may not read is not listed, and reading it raises `Error` even through `get`,
    so that no default takes its place unnoticed. So does every key after a loss
    of access.
    """

    def __init__(
        self,
        values: Mapping[str, Any],
        *,
        etag: str = "",
        revision: int = 0,
        withheld: Iterable[str] = (),
        error: Error | None = None,
    ) -> None:
        self._withheld = frozenset(withheld)
        self._values = {key: values[key] for key in sorted(values) if key not in self._withheld}
        self._etag, self._revision, self._error = etag, revision, error

    @property
    def etag(self) -> str:
        """Identifies the values, and the versions of the secrets among them."""
        return self._etag

    @property
    def revision(self) -> int:
        """One at which the server had these values. It falls after a restore."""
        return self._revision

    @property
    def error(self) -> Error | None:
        """Why there are no keys, if the caller has lost access."""
        return self._error

    def reveal(self, key: str) -> Any:
        """Return a key's value in the clear, whether or not it is a secret."""
        value = self[key]
        return value.reveal() if isinstance(value, Secret) else value

    def __getitem__(self, key: str) -> Any:
        if self._error:
            raise Error(self._error.code, self._error.message)
        if key in self._withheld:
            raise Error("DENIED", f"{key} refers to a secret that the caller may not read")
        value = self._values[key]
        return copy.deepcopy(value) if isinstance(value, list | dict) else value

    def __contains__(self, key: object) -> bool:
        return key in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return f"Snapshot({self._values!r}, revision={self._revision})"


@dataclass(frozen=True)
class Change:
    """A step from one snapshot to another. `old` is empty in a callback's first call."""

    old: Snapshot
    new: Snapshot

    @property
    def keys(self) -> list[str]:
        """Those that were added, changed or removed, in order. A rotation changes its keys."""
        old, new = _texts(self.old), _texts(self.new)
        return sorted(key for key in old.keys() | new.keys() if old.get(key) != new.get(key))

    def touches(self, key: str) -> bool:
        """Whether a key changed, or one under it: db covers db.host."""
        return any(changed == key or changed.startswith(key + ".") for changed in self.keys)


def _texts(snapshot: Snapshot) -> dict[str, str]:
    # Values are compared as text, because in Python 1, 1.0 and True are equal.
    return {key: encode(value) for key, value in snapshot._values.items()} | dict.fromkeys(snapshot._withheld, "")


def secrets_in(*snapshots: Snapshot) -> list[Secret]:
    return [value for snapshot in snapshots for value in snapshot._values.values() if isinstance(value, Secret)]
