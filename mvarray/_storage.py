"""Saving results as .npz files that hold no pickle. The format is in docs/saving.md."""

import contextlib
import dataclasses
import datetime
import json
import os
import secrets
import sys
import zipfile
import zlib
import zoneinfo
from collections.abc import Hashable
from typing import Any

import numpy as np

from . import _backend as backend
from ._backend import Array, Record, entry
from ._cca_result import CCAResult
from ._errors import warn
from ._input.labels import Axis, Labels
from ._linalg.column_stats import ColumnStats
from ._linalg.double_centred import Squares
from ._moments import Moments
from ._pca_result import PCAResult
from ._pcoa_result import PCoAResult
from ._rotation import RotationResult
from ._stats.hypothesis_tests import ChiSquareTest, FTest, MultivariateTests

FORMAT_VERSION = 1

# The names are part of the format. Only these classes can be built from a file.
_KINDS: dict[str, Any] = {
    "PCAResult": PCAResult,
    "CCAResult": CCAResult,
    "PCoAResult": PCoAResult,
    "RotationResult": RotationResult,
    "Moments": Moments,
    "ChiSquareTest": ChiSquareTest,
    "FTest": FTest,
    "MultivariateTests": MultivariateTests,
    "ColumnStats": ColumnStats,
    "Squares": Squares,
    "Labels": Labels,
    "Axis": Axis,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}

Path = str | os.PathLike[str]


class _Writer:
    """Turns a result into JSON, and sets its arrays aside."""

    def __init__(self) -> None:
        self.arrays: dict[str, Any] = {}
        self.as_text: set[str] = set()

    def encode(self, value: Any, key: str) -> Any:
        if type(value) is Axis:
            fields = {name: self.label(part) for name, part in vars(value).items()}
            return {"kind": "Axis", "fields": fields}
        if type(value) in _NAMES:
            parts = vars(value) if dataclasses.is_dataclass(value) else value._asdict()
            fields = {name: self.encode(part, f"{key}.{name}") for name, part in parts.items()}
            return {"kind": _NAMES[type(value)], "fields": fields}
        if backend.is_array(value):
            array = self.arrays[key[1:]] = backend.to_host(value)
            return {"array": key[1:], "shape": array.shape, "dtype": array.dtype.name}
        return self.label(value)

    def label(self, value: Any) -> Any:
        if isinstance(value, (np.number, np.bool_, np.str_)):
            value = value.item()
        if value is None or isinstance(value, (str, int, float)):
            return value
        if isinstance(value, tuple):
            return [self.label(part) for part in value]
        if isinstance(value, range):
            return {"range": [value.start, value.stop, value.step]}
        if isinstance(value, datetime.datetime) and value == value:  # NaT is not equal to itself
            return {"datetime": value.isoformat(), "zone": getattr(value.tzinfo, "key", None)}
        if type(value) is datetime.date:
            return {"date": value.isoformat()}
        self.as_text.add(type(value).__name__)
        return str(value)


def _moment(text: str, zone: str | None) -> Hashable:
    pandas = sys.modules.get("pandas")  # which alone keeps nanoseconds
    moment = pandas.Timestamp(text) if pandas else datetime.datetime.fromisoformat(text)
    with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError):  # the offset still fixes the instant
        moment = moment.astimezone(zoneinfo.ZoneInfo(zone)) if zone else moment
    label: Hashable = moment
    return label


def _decode(node: Any, archive: Any) -> Any:
    if isinstance(node, list):
        return tuple(_decode(part, archive) for part in node)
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
    if "date" in node:
        return datetime.date.fromisoformat(node["date"])
    fields = {name: _decode(part, archive) for name, part in node["fields"].items()}
    return _KINDS[node["kind"]](**fields)


def save(result: Record, path: Path) -> None:
    """Write a result, or `Moments`, to exactly this path. The file appears whole or not at all."""
    if not isinstance(result, Record) or type(result) not in _NAMES:
        raise TypeError(
            f"save takes a result of mvarray, then a path; got {type(result).__name__}."
        )
    writer = _Writer()
    layout = json.dumps(writer.encode(result, ""))
    if writer.as_text:
        kinds = ", ".join(sorted(writer.as_text))
        warn(f"Labels of type {kinds} are saved as text, and will load as text.", UserWarning)
    target = os.path.realpath(path)
    folder = os.path.dirname(target)
    if not os.path.isdir(folder):
        raise FileNotFoundError(f"Cannot save to {os.fspath(path)}: its folder does not exist.")
    scratch = os.path.join(folder, f".mvarray-{secrets.token_hex(8)}.tmp")
    header: dict[str, Any] = {
        "format_version": np.asarray(FORMAT_VERSION),
        "mvarray_layout": np.frombuffer(layout.encode(), dtype=np.uint8),
    }
    try:
        with open(scratch, "xb") as file:
            np.savez(file, **header, **writer.arrays)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            os.chmod(scratch, os.stat(target).st_mode)
        os.replace(scratch, target)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(scratch)


class _UnreadableError(ValueError):
    """A whole file that is not ours to read."""


def _read(file: Any, name: str) -> Record:
    foreign = _UnreadableError(f"{name} was not written by mv.save, or is damaged.")
    if file.read(2) != b"PK":
        raise foreign
    file.seek(0)
    with np.load(file, allow_pickle=False) as archive:
        if not {"format_version", "mvarray_layout"} <= set(archive.files):
            raise foreign
        version = int(archive["format_version"])
        if version > FORMAT_VERSION:
            raise _UnreadableError(
                f"{name} has format version {version}, which is newer than this mvarray reads "
                f"({FORMAT_VERSION}). Upgrade mvarray."
            )
        # NumPy stops reading at an array's end, which may be short of the checksum.
        if (member := archive.zip.testzip()) is not None:
            raise ValueError(f"the checksum of {member} is wrong")
        result = _decode(json.loads(archive["mvarray_layout"].tobytes()), archive)
    if version < 1 or not isinstance(result, Record):
        raise foreign
    return result


@entry
def load(path: Path, like: Array | None = None) -> Any:
    """Read what `save` wrote: into NumPy, or the library and device of the array `like`."""
    if like is not None and not backend.is_array(like):
        raise TypeError(f"like must be an array, not {type(like).__name__}.")
    with open(path, "rb") as file:
        try:
            result = _read(file, os.fspath(path))
        except _UnreadableError as error:
            raise ValueError(str(error)) from None
        except (
            ValueError,
            KeyError,
            TypeError,
            AttributeError,
            EOFError,
            OSError,
            RuntimeError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise ValueError(f"{os.fspath(path)} is damaged: {error!r}.") from error
    return (
        result if like is None else backend.map_arrays(lambda a: backend.from_host(a, like), result)
    )
