"""Tables to and from the server. Only `Table.to_pandas` imports pandas."""

import datetime
import decimal
import math
import numbers
import re
import sys
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ._errors import Json, warn

Columns = dict[str, list[Any]]


class Table(Columns):
    """Lists of equal length, by name. None is a value that does not exist."""

    def __init__(self, reply: Json) -> None:
        super().__init__(reply["columns"])
        self.warnings: list[dict[str, str]] = reply.get("warnings") or []
        warn(self.warnings)

    def to_pandas(self) -> Any:
        """Return a DataFrame, indexed by `time` if there is one: as dates, quarters or months where it holds those."""
        import pandas

        frame = pandas.DataFrame({
            name: values if any(value is not None for value in values) else [math.nan] * len(values)
            for name, values in self.items()
        })
        if "time" not in self:
            return frame
        frame = frame.set_index("time")
        labels = [str(label) for label in self["time"]]
        if all(re.match(r"\d{4}-\d\d-\d\d", label) for label in labels):
            try:
                frame.index = pandas.DatetimeIndex(labels, name="time")
            except (ValueError, TypeError):
                pass  # dates that pandas cannot hold, such as those before 1677, stay text
        elif all(re.fullmatch(r"\d{4}(Q\d|-\d\d)", label) for label in labels):
            frame.index = pandas.PeriodIndex(labels, freq="Q" if "Q" in labels[0] else "M", name="time")
        elif all(re.fullmatch(r"-?\d+", label) for label in labels):
            frame.index = frame.index.astype("int64")
        return frame

    def __repr__(self) -> str:
        names, others = list(self)[:5], list(self)[5:]
        rows = list(zip(*(self[name] for name in names)))
        shown = rows if len(rows) <= 12 else [*rows[:5], ("...",) * len(names), *rows[-5:]]
        size = f"[{len(rows)} rows{'; also ' + ', '.join(others) if others else ''}]"
        return f"{align([names, *shown])}\n{textwrap.fill(size, 100)}"


def align(rows: Sequence[Sequence[object]]) -> str:
    """Lay out rows as text, the first column to the left and the others to the right."""
    cells = [["-" if v is None else f"{v:.6g}" if isinstance(v, float) else str(v) for v in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return "\n".join(
        "  ".join(cell.rjust(widths[i]) if i else cell.ljust(widths[i]) for i, cell in enumerate(row)).rstrip()
        for row in cells
    )


def encode(data: object) -> tuple[Columns, str | None]:
    """Return a mapping, DataFrame or Series as JSON columns, and the name of the column made from a time index."""
    pandas = sys.modules.get("pandas")
    time = None
    pairs: list[tuple[Any, Any]]
    if pandas and isinstance(data, (pandas.DataFrame, pandas.Series)):
        frame: Any = data
        if isinstance(frame, pandas.Series):
            frame = frame.to_frame("y" if frame.name is None else frame.name)
        pairs = list(frame.items())
        for position, name in enumerate(frame.index.names):
            level = frame.index.get_level_values(position)
            if level.inferred_type in ("datetime64", "datetime", "date", "period"):
                if name is None:
                    name = "index" if "time" in frame.columns else "time"
                time = str(name)
            elif name is not None and frame.index.inferred_type == "integer":
                if level.is_unique and level.is_monotonic_increasing:  # so that it cannot reorder the rows
                    time = str(name)
            if name is not None and name not in frame.columns:
                pairs.append((name, level))
    elif isinstance(data, Mapping):
        pairs = list(data.items())
    else:
        raise TypeError(f"give the data as a DataFrame, a Series or a dict of columns, not a {type(data).__name__}")

    columns: Columns = {}
    for name, values in pairs:
        if str(name) in columns:
            raise ValueError(f"two columns are named {str(name)!r}; rename one")
        if isinstance(values, (str, bytes, Mapping)) or not isinstance(values, Iterable):
            raise TypeError(f"column {str(name)!r} must be a list of values; for one row, write [value]")
        columns[str(name)] = _column(values)
    return columns, time


def _column(values: Any) -> list[Any]:
    if hasattr(values, "dtype") and hasattr(values, "tolist"):  # a masked array gives None where it is masked
        values = list(values) if values.dtype.kind == "M" else values.tolist()
    cells = [_cell(value) for value in values]
    # Times that all fall at midnight are dates.
    daily = all(cell.time() == datetime.time() for cell in cells if isinstance(cell, datetime.datetime))
    return [
        (cell.date() if daily else cell).isoformat() if isinstance(cell, datetime.datetime) else cell for cell in cells
    ]


def _cell(value: Any) -> Any:
    """Return a number, text, a datetime or None."""
    if isinstance(value, float):
        # An infinity goes as text, so that the server refuses it only if the model reads its column.
        return value if math.isfinite(value) else None if math.isnan(value) else str(value)
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, numbers.Integral):
        return int(value)
    if isinstance(value, (numbers.Real, decimal.Decimal)):
        return _cell(float(value))
    if pandas := sys.modules.get("pandas"):
        if value is pandas.NA or value is pandas.NaT:
            return None
        if isinstance(value, pandas.Period) and value.freqstr.startswith("W"):
            return value.end_time.date().isoformat()
    if numpy := sys.modules.get("numpy"):
        if isinstance(value, numpy.datetime64):
            return _cell(value.astype("datetime64[us]").item())
        if isinstance(value, numpy.bool_):
            return int(value)
    return value if isinstance(value, datetime.datetime) else str(value)
