"""Uses a Keywell through hvac. VAULT_ADDR, VAULT_TOKEN and JWT are set."""

import os
from collections.abc import Callable

import hvac
from hvac import exceptions


def refused(kind: type[Exception], call: Callable[[], object]) -> None:
    try:
        call()
    except kind:
        return
    raise AssertionError(f"no {kind.__name__}")


client = hvac.Client()
kv = client.secrets.kv.v2
assert client.is_authenticated()
assert not client.sys.is_sealed()
assert client.sys.read_health_status(method="GET")["initialized"]


def read(version: int | None = None) -> object:
    return kv.read_secret_version("app/db", version=version, raise_on_deleted_version=True)["data"]["data"]


refused(exceptions.InvalidPath, read)
kv.configure(max_versions=20)
assert kv.read_configuration()["data"]["max_versions"] == 20
kv.create_or_update_secret("app/db", {"password": "one", "n": 9007199254740993}, cas=0)
refused(exceptions.InvalidRequest, lambda: kv.create_or_update_secret("app/db", {"a": "b"}, cas=0))
kv.patch("app/db", {"password": "two"})
assert read() == {"password": "two", "n": 9007199254740993}
kv.update_metadata("app/db", max_versions=5, custom_metadata={"owner": "payments"})
assert kv.read_secret_metadata("app/db")["data"]["custom_metadata"] == {"owner": "payments"}
assert kv.list_secrets("app")["data"]["keys"] == ["db"]
kv.delete_latest_version_of_secret("app/db")
refused(exceptions.InvalidPath, read)
assert kv.read_secret_version("app/db", raise_on_deleted_version=False)["data"]["metadata"]["deletion_time"]
kv.undelete_secret_versions("app/db", [2])
kv.delete_secret_versions("app/db", [1])
kv.destroy_secret_versions("app/db", [1])
refused(exceptions.InvalidPath, lambda: read(1))

admin = client.token
client.auth.jwt.jwt_login("billing", os.environ["JWT"])
client.auth.kubernetes.login("billing", os.environ["JWT"])
assert client.token != admin
assert client.auth.token.renew_self()["auth"]["lease_duration"] > 0
assert read() == {"password": "two", "n": 9007199254740993}
refused(exceptions.Forbidden, lambda: kv.delete_metadata_and_all_versions("app/db"))
client.token = admin
kv.delete_metadata_and_all_versions("app/db")
refused(exceptions.InvalidPath, read)
print("passed")
