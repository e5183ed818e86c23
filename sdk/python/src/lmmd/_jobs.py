"""Jobs, and what can be asked of a fit."""

import math
import os
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from ._errors import JobFailed, Json, warn
from ._tables import Table, align, encode
from ._transport import Transport

_J = TypeVar("_J", bound="Job")
_HOLD = 20.0  # seconds for one call to wait, which is less than proxies allow a silent connection


class Job:
    """Something queued on the server. `document` is the server's latest account of it."""

    def __init__(self, transport: Transport, document: Json) -> None:
        self._transport = transport
        self._warned = False
        self.document = document
        self.id: str = document["id"]

    def __repr__(self) -> str:
        return f"<lmmd {self.document['kind']} {self.id}: {self.status}>"

    @property
    def status(self) -> str:
        """One of queued, running, succeeded, failed and cancelled, as of the last call."""
        return str(self.document["status"])

    @property
    def result(self) -> Json:
        """The result, once the job has succeeded. Reading it waits for that."""
        result: Json = self.wait().document["result"]
        return result

    def refresh(self: _J) -> _J:
        """Fetch the status and progress, without waiting."""
        self.document = self._transport.json("GET", f"/jobs/{self.id}")
        return self

    def wait(self: _J, timeout: float | None = None) -> _J:
        """Wait for the job to succeed. Raises JobFailed if it does not, or TimeoutError while it goes on."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while self.status in ("queued", "running"):
            hold = max(0, min(_HOLD, deadline - time.monotonic()))
            self.document = self._transport.json("GET", f"/jobs/{self.id}", query={"wait": f"{hold:.3f}"})
            if self.status in ("queued", "running"):
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"job {self.id} is still {self.status}; wait again, or cancel it")
                time.sleep(0.05)  # a server that is shutting down answers at once
        if self.status != "succeeded":
            raise JobFailed(self.document)
        if not self._warned:
            self._warned = True
            warn(self.document["result"].get("warnings") or [])
        return self

    def cancel(self) -> None:
        """Stop the job, unless it has ended."""
        self.document = self._transport.json("POST", f"/jobs/{self.id}/cancel")

    def delete(self) -> None:
        """Delete the job, with its members and the jobs about it."""
        self._transport.send("DELETE", f"/jobs/{self.id}")

    def table(self) -> Table:
        """Return one row for each member of a batch or a study, as it stands."""
        collection = {"batch": "batches", "study": "studies"}.get(self.document["kind"])
        if collection is None:
            raise TypeError("only a batch or a study has a table of members")
        return Table(self._transport.json("GET", f"/{collection}/{self.id}/results"))


def submit(
    kind: type[_J], transport: Transport, path: str, body: Json | None, wait: bool = True, key: str | None = None,
) -> _J:
    """Queue a job. An interrupt while waiting cancels it, since the caller has no other hold on it."""
    job = kind(transport, transport.json("POST", path, body, key=key))
    try:
        return job.wait() if wait else job
    except KeyboardInterrupt:
        if key is None:  # with a key of the caller's, the same call finds the job again
            job.cancel()
        raise


class Appended(Table):
    """The new rows of the filter table, with the `log_likelihood` and the count of `rows` of the whole series."""

    def __init__(self, reply: Json) -> None:
        super().__init__(reply)
        self.log_likelihood: float | None = reply["log_likelihood"]
        self.rows: int = reply["rows"]


class _Text(str):
    """Text that a prompt or a notebook shows without quotes."""

    def __repr__(self) -> str:
        return str(self)


class Fit(Job):
    """A fitted model. Whatever needs the estimates waits for them."""

    @property
    def params(self) -> dict[str, float]:
        """The estimates, by name."""
        return {row["name"]: row["estimate"] for row in self.result["parameters"]}

    @property
    def std_errors(self) -> dict[str, float | None]:
        """The standard errors from the observed information, by name."""
        return {row["name"]: row["std_error"] for row in self.result["parameters"]}

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood at the estimates, without any appended rows."""
        return float(self.result["log_likelihood"])

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached a maximum."""
        return bool(self.result["converged"])

    def summary(self) -> str:
        """Return the estimates, their accuracy and any warnings as text."""
        result = self.result
        rows: list[list[object]] = [["", "estimate", "std. error", "95% lower", "95% upper", ""]]
        for group, label in (("parameters", ""), ("derived", "derived")):
            for row in result[group]:
                note = "fixed" if row.get("fixed") else "boundary" if row.get("boundary") else label
                rows.append([row["name"], row["estimate"], row["std_error"], row["lower"], row["upper"], note])
        error = result["numerics"]["error_estimate"]
        accuracy = "unknown" if error is None else f"{error:.0e}"
        return _Text("\n".join([
            f"{result['family']}: {result['n_obs']} observations, {'converged' if self.converged else 'NOT CONVERGED'}",
            f"log-likelihood {self.log_likelihood:.4f} (numerical error {accuracy}),"
            f" AIC {result['aic']:.2f}, BIC {result['bic']:.2f}",
            "",
            align(rows),
            "",
            f"Standard errors are from the {result['covariance']['kind']} information.",
            *(f"[{warning['code']}] {warning['message']}" for warning in result["warnings"]),
        ]))

    def filter(
        self, *, level: float | None = None, start: int | str | None = None, stop: int | str | None = None,
        columns: Sequence[str] | None = None, series: object = None,
    ) -> Table:
        """Return the predicted, filtered and smoothed paths.

        Integers for `start` and `stop` count rows as a slice does. Text is a time label, and is included.
        `series` is one of a panel's, or a list of them; rows are then counted within each.
        """
        query = {"level": level, "from": _row(start), "to": _row(stop), "columns": columns, "series": _series(series)}
        return Table(self._transport.json("GET", self._path("filter"), query=query))

    def forecast(
        self, horizon: int, *, level: float | None = None, future: object = None, units: str | None = None,
        cumulative: bool | None = None, quantiles: Sequence[float] | None = None,
        shortfall: Sequence[float] | None = None, paths: int | None = None, seed: int | None = None,
        series: object = None,
    ) -> Table:
        """Forecast the states and observations. `future` holds the covariates of the rows to come.

        `units="original"` undoes the data's transform, and `cumulative` sums up to each row. `quantiles` and
        `shortfall` hold probabilities, and `paths` is a number of futures to draw.
        """
        body = {
            "horizon": horizon, "level": level, "columns": None if future is None else encode(future)[0],
            "units": units, "cumulative": cumulative, "quantiles": _floats(quantiles), "shortfall": _floats(shortfall),
            "paths": paths, "seed": seed, "series": _series(series),
        }
        return Table(self._transport.json("POST", self._path("forecasts"), body))

    def responses(
        self, horizon: int | None = None, *, level: float | None = None, variables: Sequence[str] | None = None,
        shocks: Sequence[str] | None = None, covariance: str | None = None,
    ) -> Table:
        """Return a linear model's impulse responses, as columns `<variable>_<shock>` with their bands.

        Row 0 is the impact.
        """
        query = {"horizon": horizon, "level": level, "variables": variables, "shocks": shocks, "covariance": covariance}
        return Table(self._transport.json("GET", self._path("responses"), query=query))

    def append(self, data: object, *, idempotency_key: str | None = None) -> Appended:
        """Filter new rows at the fitted parameters. Later paths and forecasts include them."""
        body = {"columns": encode(data)[0]}
        return Appended(self._transport.json("POST", self._path("observations"), body, key=idempotency_key))

    def refit(self, *, wait: bool = True) -> "Fit":
        """Fit again on all rows, appended ones included, starting from these estimates."""
        return submit(Fit, self._transport, self._path("refit"), None, wait)

    def samples(self, draws: int, *, seed: int | None = None, series: object = None) -> Table:
        """Draw whole latent paths, given all the data."""
        body = {"draws": draws, "seed": seed, "series": _series(series)}
        return Table(self._transport.json("POST", self._path("samples"), body))

    def information(self, kind: str, *, kernel: str | None = None, bandwidth: float | None = None) -> Json:
        """Return the covariance of kind observed, outer_product, sandwich, hac or cluster."""
        body = {"kind": kind, "kernel": kernel, "bandwidth": bandwidth}
        return submit(Job, self._transport, self._path("information"), body).result

    def profile(self, parameter: str, *, level: float | None = None) -> Json:
        """Return a profile-likelihood interval and its curve."""
        return submit(Job, self._transport, self._path("profiles"), {"parameter": parameter, "level": level}).result

    def test(self, *restrictions: str, against: "Fit | None" = None, covariance: str | None = None) -> Json:
        """Return a Wald test of restrictions such as "phi = 0.9", or a likelihood-ratio test against another fit."""
        other = against.wait().id if against else None
        body = {"restrictions": restrictions or None, "against": other, "covariance": covariance}
        test = self._transport.json("POST", self._path("tests"), body)
        warn(test.get("warnings") or [])
        return test

    def save_plot(self, name: str, path: str | os.PathLike[str], **options: Any) -> None:
        """Write one of the server's plots to a path that ends in .svg or .png."""
        file = quote(name + Path(path).suffix.lower(), safe="")
        Path(path).write_bytes(self._transport.send("GET", self._path(f"plots/{file}"), query=options))

    def _path(self, route: str) -> str:
        return f"/fits/{self.wait().id}/{route}"


def _row(row: int | str | None) -> int | str | None:
    """Mark a label that the server would take for a row number, such as a year."""
    return f"time:{row}" if isinstance(row, str) and row.isdecimal() else row


def _series(names: object) -> list[str] | None:
    """Return the names of some series of a panel, which may be numbers, or just one."""
    if names is None:
        return None
    if isinstance(names, Iterable) and not isinstance(names, str):
        return [str(name) for name in names]
    return [str(names)]


def _floats(values: Sequence[float] | None) -> list[float] | None:
    """Return any sequence of numbers, such as an array, as JSON takes it."""
    return None if values is None else [float(value) for value in values]
