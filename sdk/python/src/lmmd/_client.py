"""The entry point: data sets, fits, simulations, studies and batches."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

from ._errors import Json, warn
from ._jobs import Fit, Job, submit
from ._tables import Table, encode
from ._transport import Transport, given

# Where each keyword of Client.fit goes in the request. Any other belongs to the model.
_READING = ("encoding", "separator", "decimal", "date_order", "sheet", "header_row", "missing")
_DATA = ("time", "series", "transform", "demean", "scale", "bin", "fill_gaps", "drop_missing", *_READING)
_REQUEST = ("fixed", "start", "derived", "numerics")


@dataclass(frozen=True)
class Dataset:
    """A table on the server. `document` lists its columns, and says how its file was read."""

    id: str
    document: Json = field(default_factory=dict, repr=False, compare=False)
    time: str | None = None


class Client:
    """A connection to lmmd, which threads may share.

    `url` defaults to $LMMD_URL or http://127.0.0.1:8080, and `api_key` to $LMMD_API_KEY. A call is repeated for
    `retry_for` seconds while the server is away or busy. `timeout` bounds the silence within one attempt.
    """

    def __init__(
        self, url: str | None = None, api_key: str | None = None, *, retry_for: float = 30, timeout: float = 600,
    ) -> None:
        url = url or os.environ.get("LMMD_URL") or "http://127.0.0.1:8080"
        self._transport = Transport(url, api_key or os.environ.get("LMMD_API_KEY"), retry_for, timeout)

    def fit(
        self, data: object, family: str, *, wait: bool = True, idempotency_key: str | None = None, **options: Any,
    ) -> Fit:
        """Fit a model to a DataFrame, a Series, a dict of columns, a file's path or a Dataset.

        The options are the family's (`y`, `covariates` and others that `models` lists), the data's (`time`,
        `transform`, `scale` and so on), and `fixed`, `start`, `derived` and `numerics`.
        """
        body = self._fit_request(data, family, options, idempotency_key)
        return submit(Fit, self._transport, "/fits", body, wait, idempotency_key)

    def batch(
        self, data: object, family: str, *, each: Sequence[str] | None = None, by: str | None = None,
        wait: bool = True, idempotency_key: str | None = None, **options: Any,
    ) -> Job:
        """Fit one model to `each` of several columns, or to the groups of rows that column `by` marks."""
        body = {**self._fit_request(data, family, options, idempotency_key), "each": each, "by": by}
        return submit(Job, self._transport, "/batches", body, wait, idempotency_key)

    def simulate(
        self, model: Json, parameters: Mapping[str, float], *, n: int | None = None, seed: int | None = None,
        columns: object = None, n_series: int | None = None, series: str | None = None,
    ) -> Table:
        """Simulate a model such as {"family": "sv", "y": "ret"}. `columns` holds any covariates.

        A panel has `n_series` series of `n` rows each, or those that the column `series` of `columns` names.
        """
        inputs = None if columns is None else encode(columns)[0]
        body = {
            "model": model, "parameters": parameters, "n": n, "seed": seed, "columns": inputs, "n_series": n_series,
            "series": series,
        }
        return Table(self._transport.json("POST", "/simulations", body))

    def study(
        self, *, replications: int, fit: Fit | None = None, columns: object = None, wait: bool = True,
        idempotency_key: str | None = None, **request: Any,
    ) -> Job:
        """Run a simulation study of `model` at `parameters` on `n` rows, or a parametric bootstrap of `fit`."""
        inputs = None if columns is None else encode(columns)[0]
        body = {**request, "replications": replications, "fit": fit and fit.wait().id, "columns": inputs}
        return submit(Job, self._transport, "/studies", body, wait, idempotency_key)

    def upload(
        self, data: object, *, name: str | None = None, idempotency_key: str | None = None, **reading: Any,
    ) -> Dataset:
        """Store a table or a file for many fits. Options such as `decimal` and `sheet` say how to read it."""
        time = None
        if isinstance(data, (str, os.PathLike)):
            path = Path(data).expanduser()
            data, name = path.read_bytes(), name or path.name
        if isinstance(data, bytes):
            if isinstance(reading.get("missing"), (list, tuple)):
                reading["missing"] = ",".join(map(str, reading["missing"]))
            query = {**reading, "name": name}
            reply = self._transport.json("POST", "/datasets", data, query=query, key=idempotency_key)
        else:
            columns, time = encode(data)
            body = {**reading, "name": name, "columns": columns}
            reply = self._transport.json("POST", "/datasets", body, key=idempotency_key)
        warn(reply["warnings"])
        return Dataset(reply["id"], reply, time)

    def models(self) -> dict[str, Json]:
        """Return each family's equations, options, parameters and example, by name."""
        return {family["name"]: family for family in self._transport.json("GET", "/models")["items"]}

    def get_fit(self, id: str) -> Fit:
        """Return a stored fit."""
        return Fit(self._transport, self._transport.json("GET", "/fits/" + quote(id, safe="")))

    def get_job(self, id: str) -> Job:
        """Return a job of any kind."""
        return Job(self._transport, self._transport.json("GET", "/jobs/" + quote(id, safe="")))

    def fits(self, **query: Any) -> Iterator[Fit]:
        """Yield the stored fits, newest first. `status`, `dataset` and `parent` narrow the list."""
        while True:
            page = self._transport.json("GET", "/fits", query=query)
            yield from (Fit(self._transport, item) for item in page["items"])
            if page["next_cursor"] is None:
                return
            query["cursor"] = page["next_cursor"]

    def request(self, method: str, path: str, body: Json | None = None, **query: Any) -> Json:
        """Call any route that answers in JSON, with the same retries and errors."""
        return self._transport.json(method.upper(), path, body, query=query)

    def _fit_request(self, data: object, family: str, options: Json, key: str | None) -> Json:
        options = given(options)

        def take(names: Sequence[str]) -> Json:
            return {name: options.pop(name) for name in names if name in options}

        if isinstance(data, (str, bytes, os.PathLike)):
            data = self.upload(data, idempotency_key=key and key + "/file", **take(_READING))
        if isinstance(data, Dataset):
            source: Json = {"dataset": data.id, "time": data.time}
        else:
            source = dict(zip(("columns", "time"), encode(data)))
            if hasattr(data, "to_frame") and family != "custom":  # a Series is its own y
                options.setdefault("y", next(iter(source["columns"])))
        return {"data": given({**source, **take(_DATA)}), **take(_REQUEST), "model": {"family": family, **options}}
