"""The one exception that calls raise."""


class Error(Exception):
    """A refusal or a failure. Decide by `code`; messages may change.

    The codes are the server's. UNAVAILABLE also stands for a server that could
    not be asked, and REFUSED for a change that a callback did not take.
    """

    def __init__(
        self,
        code: str,
        message: str,
        *,
        trace_id: str = "",
        retry_after: float = 0,
        current_version: int | None = None,
    ) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message
        self.trace_id = trace_id
        self.retry_after = retry_after
        """The seconds to wait after a 429."""
        self.current_version = current_version
        """The secret's version, after a CONFLICT."""

    def __str__(self) -> str:
        return self.message


def unavailable(message: str) -> Error:
    return Error("UNAVAILABLE", message)


def foreign_reply() -> Error:
    """Stands in for a decoder's own error, which may quote a secret."""
    return unavailable("the server answered with something that is not a reply of Keywell's")
