"""HTTP calls that are safe to repeat, and are repeated."""

import contextlib
import email.utils
import http.client
import json
import random
import ssl
import time
import uuid
from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode, urlsplit

from ._errors import Json, Problem, Unreachable

_TRANSIENT = {429, 502, 503, 504}
_FIRST_CONTACT = 3.0  # seconds for which to retry an address that has never taken a connection


class Transport:
    """Calls one server. Each call has its own connection, so threads may share a transport."""

    def __init__(self, url: str, api_key: str | None, retry_for: float, timeout: float) -> None:
        self._url = urlsplit(url.rstrip("/"))
        if self._url.scheme not in ("http", "https") or not self._url.hostname or self._url.username:
            raise ValueError("write the server's URL as http://host:port, and give any key as api_key")
        self._headers = {"Authorization": f"Bearer {api_key.strip()}"} if api_key else {}
        self._retry_for = retry_for
        self._timeout = timeout
        self._reached = False

    def json(
        self, method: str, path: str, body: Json | bytes | None = None, *,
        query: Mapping[str, Any] | None = None, key: str | None = None,
    ) -> Json:
        """Make a call, and decode its answer."""
        answer: Json = json.loads(self.send(method, path, body, query=query, key=key) or b"{}")
        return answer

    def send(
        self, method: str, path: str, body: Json | bytes | None = None, *,
        query: Mapping[str, Any] | None = None, key: str | None = None,
    ) -> bytes:
        """Make a call, repeating it through outages under one idempotency key. None values are left out."""
        headers = dict(self._headers)
        if method == "POST":
            headers["Idempotency-Key"] = key or str(uuid.uuid4())
        if body is not None:
            headers["Content-Type"] = "application/octet-stream" if isinstance(body, bytes) else "application/json"
        if isinstance(body, dict):
            body = json.dumps(given(body), allow_nan=False, separators=(",", ":"), default=_plain).encode()
        if parameters := given(query or {}):
            path += "?" + urlencode(parameters, doseq=True)

        first_failure, backoff = None, 0.1
        while True:
            failure: Exception
            try:
                response, content = self._exchange(method, path, headers, body)
            except (OSError, http.client.HTTPException) as cause:
                failure = Unreachable(
                    f"{method} {self._url.geturl()}{path}: {cause}; check that `lmmd serve` is running there")
                if isinstance(cause, ssl.SSLCertVerificationError):
                    raise failure from cause
                asked = 0.0
            else:
                # A repeated DELETE finds nothing when only the answer to the first was lost.
                if response.status < 300 or (response.status == 404 and method == "DELETE" and first_failure):
                    return content if response.status < 300 else b""
                failure = _problem(response, content)
                if response.status not in _TRANSIENT:
                    raise failure
                asked = _retry_after(response.getheader("Retry-After", ""))
            first_failure = first_failure or time.monotonic()
            pause = asked + backoff * random.uniform(0.5, 1)
            patience = self._retry_for if self._reached else min(self._retry_for, _FIRST_CONTACT)
            if time.monotonic() + pause > first_failure + patience:
                raise failure
            time.sleep(pause)
            backoff = min(2 * backoff, 4)

    def _exchange(
        self, method: str, path: str, headers: dict[str, str], body: bytes | None,
    ) -> tuple[http.client.HTTPResponse, bytes]:
        connect = http.client.HTTPSConnection if self._url.scheme == "https" else http.client.HTTPConnection
        with contextlib.closing(connect(self._url.netloc, timeout=min(self._timeout, 10))) as connection:
            connection.connect()
            connection.sock.settimeout(self._timeout)
            self._reached = True
            # A server that refuses a large body answers, and hangs up, before the body has all been sent.
            with contextlib.suppress(ConnectionError, ssl.SSLEOFError):
                connection.request(method, self._url.path + path, body, headers)
            with connection.getresponse() as response:
                return response, response.read()


def given(fields: Mapping[str, Any]) -> Json:
    """Return the fields that are not None."""
    return {name: value for name, value in fields.items() if value is not None}


def _plain(value: Any) -> Any:
    """Convert what json cannot encode: other mappings, and the values of NumPy and pandas."""
    if hasattr(value, "items"):
        return dict(value.items())
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"cannot send a {type(value).__name__} to the server")


def _problem(response: http.client.HTTPResponse, content: bytes) -> Problem:
    """Return the server's problem, or describe an answer from something in front of the server."""
    with contextlib.suppress(ValueError, LookupError, TypeError):
        return Problem(json.loads(content))
    text = response.getheader("Location") or content[:200].decode(errors="replace").strip()
    return Problem({"status": response.status, "code": "http", "detail": f"{response.reason}: {text}"})


def _retry_after(header: str) -> float:
    """Return the seconds that a Retry-After header, a count or a date, asks for."""
    if header.isdecimal():
        return float(header)
    date = email.utils.parsedate_tz(header)
    return max(0, email.utils.mktime_tz(date) - time.time()) if date else 0
