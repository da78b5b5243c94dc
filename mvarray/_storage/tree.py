"""A result as a tree of JSON nodes, with its arrays set aside."""

import contextlib
import datetime
import sys
import zoneinfo
from collections.abc import Hashable
from typing import Any

import numpy as np

from .. import _backend as backend
from .._errors import import_optional
from .kinds import KIND_OF, KINDS


def _zone_name(zone: Any) -> str | None:
    """Name a time zone. zoneinfo, pytz and dateutil each keep the name in their own place."""
    path = getattr(zone, "_filename", None) or ""
    return (
        getattr(zone, "key", None)
        or getattr(zone, "zone", None)
        or path.partition("zoneinfo/")[2]
        or None
    )


class Writer:
    def __init__(self) -> None:
        self.arrays: dict[str, Any] = {}
        self.as_text: set[str] = set()

    def encode(self, value: Any, key: str) -> Any:
        if kind := KIND_OF.get(type(value)):
            parts = kind.taken_apart(value).items()
            fields = {name: self.encode(part, f"{key}.{name}") for name, part in parts}
            return {"kind": kind.name, "fields": fields}
        if backend.is_array(value):
            array = self.arrays[key[1:]] = backend.to_host(value)
            return {"array": key[1:], "shape": array.shape, "dtype": array.dtype.name}
        return self.label(value)

    def label(self, value: Any) -> Any:
        if isinstance(value, np.datetime64) and value == value.astype("M8[us]"):
            # This gives a `datetime`, which holds no nanoseconds.
            value = value.astype("M8[us]").item()
        if isinstance(value, (np.number, np.bool_, np.str_)) and value.dtype.kind != "m":
            value = value.item()
        if value is None or isinstance(value, (str, int, float)):
            return value
        if isinstance(value, tuple):
            return [
                (self.encode(part, "") if type(part) in KIND_OF else self.label(part))
                for part in value
            ]
        if isinstance(value, range):
            return {"range": [value.start, value.stop, value.step]}
        if isinstance(value, datetime.datetime) and value == value:  # NaT is not equal to itself.
            return {"datetime": value.isoformat(), "zone": _zone_name(value.tzinfo)}
        if type(value) is datetime.date:
            return {"date": value.isoformat()}
        if type(value).__module__.startswith("cftime"):  # Climate models have their own calendars.
            return {"cftime": [*value.to_tuple()[:7]], "calendar": value.calendar}
        self.as_text.add(type(value).__name__)
        return str(value)


def _moment(text: str, zone: str | None) -> Hashable:
    pandas = sys.modules.get("pandas")  # Only pandas keeps nanoseconds.
    moment = pandas.Timestamp(text) if pandas else datetime.datetime.fromisoformat(text)
    with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError):  # The offset still fixes the instant.
        moment = moment.astimezone(zoneinfo.ZoneInfo(zone)) if zone else moment
    label: Hashable = moment
    return label


def decode(node: Any, archive: Any) -> Any:
    if isinstance(node, list):
        return tuple(decode(part, archive) for part in node)
    if not isinstance(node, dict):
        return node
    if "array" in node:
        array = archive[node["array"]]
        if list(array.shape) != node["shape"] or array.dtype.name != node["dtype"]:
            raise ValueError(f"{node['array']} is not of the shape and type that were saved")
        return array
    if "range" in node:
        return range(*node["range"])
    if "datetime" in node:
        return _moment(node["datetime"], node["zone"])
    if "cftime" in node:
        cftime = import_optional("cftime", extra="xarray", purpose="A date in a model's calendar")
        return cftime.datetime(*node["cftime"], calendar=node["calendar"])
    if "date" in node:
        return datetime.date.fromisoformat(node["date"])
    fields = {name: decode(part, archive) for name, part in node["fields"].items()}
    return KINDS[node["kind"]].built(fields)
