"""A source for pydantic-settings. It needs the extra: `keywell[pydantic]`."""

from typing import Any

from pydantic.fields import FieldInfo
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource

from ._snapshot import Snapshot
from ._values import REDACTED, Secret

__all__ = ["KeywellSettingsSource"]


class KeywellSettingsSource(PydanticBaseSettingsSource):
    """Fills settings from a snapshot, leaving out the keys that no field asks for.

    A field takes the key of its alias or name. Keys also nest at their dots, in
    lower case and with _ for -, so `db.pool-size` fills `pool_size` of the model `db`.
    """

    def __init__(self, settings_cls: type[BaseSettings], snapshot: Snapshot) -> None:
        super().__init__(settings_cls)
        if snapshot.error:
            raise snapshot.error
        self._snapshot = snapshot
        self._flat = {
            key: _hidden(value.reveal()) if isinstance(value, Secret) else value for key, value in snapshot.items()
        }
        self._nested: dict[str, Any] = {}
        # A key sorts before those under it, which thus win over the members of its object.
        for key, value in self._flat.items():
            *parents, last = _path(key)
            node = self._nested
            for parent in parents:
                below = node.get(parent)
                node[parent] = dict(below) if isinstance(below, dict) else {}
                node = node[parent]
            node[last] = value

    def get_field_value(self, field: FieldInfo, field_name: str) -> tuple[Any, str, bool]:
        names = _names(field, field_name)
        for name in names:
            path = _path(name)
            for key in self._snapshot._withheld:
                if _path(key)[: len(path)] == path:
                    self._snapshot.reveal(key)  # raises, so that no default stands in for the secret
            node: Any = self._nested
            for part in path:
                node = node.get(part) if isinstance(node, dict) else None
            if node is not None:
                return node, name, False
        return None, field_name, False

    def __call__(self) -> dict[str, Any]:
        found = (self.get_field_value(field, name) for name, field in self.settings_cls.model_fields.items())
        return {name: value for value, name, _ in found if value is not None}


def _path(key: str) -> list[str]:
    return key.lower().replace("-", "_").split(".")


def _names(field: FieldInfo, field_name: str) -> list[str]:
    alias = field.validation_alias or field.alias or field_name
    choices = getattr(alias, "choices", [alias])
    return [choice if isinstance(choice, str) else str(choice.path[0]) for choice in choices]


class _HiddenText(str):
    """A validation error quotes its input, which for a missing field is every other value."""

    def __repr__(self) -> str:
        return REDACTED


def _hidden(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _hidden(member) for name, member in value.items()}
    if isinstance(value, list):
        return [_hidden(member) for member in value]
    return _HiddenText(value) if isinstance(value, str) else value
