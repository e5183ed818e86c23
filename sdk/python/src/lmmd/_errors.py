"""What the client raises, and what it warns of."""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

Json = dict[str, Any]


class Error(Exception):
    """The base of this package's exceptions."""


class Unreachable(Error, ConnectionError):
    """The server gave no answer, though the call was repeated."""


class Problem(Error):
    """The server's RFC 9457 account of why it refused a call.

    `code` is a stable name such as "invalid", and each of `errors` has a JSON `pointer` and a `detail`.
    """

    def __init__(self, document: Json) -> None:
        super().__init__(document)
        self.status: int = document["status"]
        self.code: str = document["code"]
        self.detail: str = document["detail"]
        self.errors: list[dict[str, str]] = document.get("errors", [])

    def __str__(self) -> str:
        pointers = ", ".join(error["pointer"] for error in self.errors if error["pointer"])
        return f"{self.detail} ({self.status} {self.code}{' at ' + pointers if pointers else ''})"


class JobFailed(Problem):
    """A job was accepted, and then failed or was cancelled."""

    def __init__(self, job: Json) -> None:
        super().__init__(job.get("error") or {"status": 409, "code": "cancelled", "detail": "the job was cancelled"})
        self.args = (job,)  # what pickle rebuilds it from
        self.job_id: str = job["id"]


class LmmdWarning(UserWarning):
    """The server's caution about a result, such as "inexact" or "not_converged"."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return f"[{self.code}] {self.message}"


def warn(cautions: Iterable[Mapping[str, str]]) -> None:
    """Issue the server's warnings, at the line that called this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("lmmd."):
        level, frame = level + 1, frame.f_back
    for caution in cautions:
        warnings.warn(LmmdWarning(caution["code"], caution["message"]), stacklevel=level)
