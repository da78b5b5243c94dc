"""Saving results as .npz files that hold no pickle. The format is in docs/saving.md."""

import contextlib
import functools
import json
import math
import os
import secrets
import tokenize
import typing
import zipfile
import zlib
from typing import Any

import numpy as np
from numpy.lib import format as npy

from .. import _backend as backend
from .._backend import InputT, Record, entry
from .._errors import warn
from .._results.result import Result
from .kinds import FORMAT_VERSION, KIND_OF, Saved
from .tree import Writer, decode

Path = str | os.PathLike[str]
_BEST_COMPRESSION = 1032  # Deflate cannot exceed this ratio.


def save(result: Record, path: Path) -> None:
    """Write a result to a file that every later release can read.

    The file appears whole or not at all.

    Parameters
    ----------
    result : result or Moments
        What to save. Lazy scores are computed first.
    path : str or path
        The file's exact name, to which no suffix is added.

    See Also
    --------
    load : Read a result from a file.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> x = np.random.default_rng(0).normal(size=(60, 4)) * [4, 3, 2, 1]
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name) / "fit.npz"
    >>> mv.save(mv.pca(x, 2), path)
    >>> mv.load(path).eigenvectors.shape
    (4, 2)
    >>> folder.cleanup()
    """
    if not isinstance(result, Record) or type(result) not in KIND_OF:
        raise TypeError(
            f"save takes a result of mvarray, then a path; got {type(result).__name__}."
        )
    writer = Writer()
    layout = json.dumps(
        writer.encode(result._as_arrays() if isinstance(result, Result) else result, "")
    )
    if writer.as_text:
        kinds = ", ".join(sorted(writer.as_text))
        warn(f"Labels of type {kinds} are saved as text, and will load as text.", UserWarning)
    target = os.path.realpath(path)
    folder = os.path.dirname(target)
    if not os.path.isdir(folder):
        raise FileNotFoundError(f"Cannot save to {os.fspath(path)}: its folder does not exist.")
    if os.path.exists(target) and not os.path.isfile(target):
        error = IsADirectoryError if os.path.isdir(target) else OSError
        raise error(
            f"Cannot save to {os.fspath(path)}: it is not a regular file, and would be replaced by "
            "one. Save to a file, and send that."
        )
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


def _require_honest_sizes(archive: zipfile.ZipFile, file_size: int) -> None:
    """Refuse an array that claims to be larger than its file.

    NumPy makes room for whatever an array's header claims, before it reads a byte of it.
    """
    for member in archive.infolist():
        with archive.open(member) as stream:
            major, _ = npy.read_magic(stream)
            read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
            shape, _, dtype = read_header(stream)
        most = file_size * (1 if member.compress_type == zipfile.ZIP_STORED else _BEST_COMPRESSION)
        if math.prod(shape) * dtype.itemsize > min(member.file_size, most):
            raise ValueError(f"{member.filename} claims more entries than it holds")


def _read(file: Any, name: str) -> Saved:
    foreign = _UnreadableError(f"{name} was not written by mv.save, or is damaged.")
    if file.read(2) != b"PK":
        raise foreign
    file.seek(0)
    with np.load(file, allow_pickle=False) as archive:
        if not {"format_version", "mvarray_layout"} <= set(archive.files):
            raise foreign
        _require_honest_sizes(archive.zip, os.fstat(file.fileno()).st_size)
        version = int(archive["format_version"])
        if version > FORMAT_VERSION:
            raise _UnreadableError(
                f"{name} has format version {version}, which is newer than this mvarray reads "
                f"({FORMAT_VERSION}). Upgrade mvarray."
            )
        # NumPy stops reading at an array's end, which may be short of the checksum.
        if (member := archive.zip.testzip()) is not None:
            raise ValueError(f"the checksum of {member} is wrong")
        result = decode(json.loads(archive["mvarray_layout"].tobytes()), archive)
    if version < 1 or not isinstance(result, Record):
        raise foreign
    return typing.cast(Saved, result)


@entry
def load(path: Path, like: InputT | None = None) -> Saved[InputT]:
    """Read a result that `save` wrote.

    Parameters
    ----------
    path : str or path
        The file's name.
    like : array, optional
        Any array of the library and device to read into. By default that is NumPy.

    Returns
    -------
    result or Moments
        What was saved.

    See Also
    --------
    save : Write a result to a file.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> x = np.random.default_rng(0).normal(size=(60, 4)) * [4, 3, 2, 1]
    >>> import pathlib, tempfile
    >>> folder = tempfile.TemporaryDirectory()
    >>> path = pathlib.Path(folder.name) / "fit.npz"
    >>> mv.save(mv.pca(x, 2), path)
    >>> mv.load(path).eigenvectors.shape
    (4, 2)
    >>> folder.cleanup()
    """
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
            SyntaxError,
            tokenize.TokenError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise ValueError(f"{os.fspath(path)} is damaged: {error!r}.") from error
    if like is None:
        return result
    target = backend.prototype(like)
    put = functools.partial(backend.library(target).from_host, like=target)
    zero = put(np.zeros(()))
    if not backend.is_double(zero) and any(a.dtype == float for a in backend.arrays_in(result)):
        return result.to(zero)  # This keeps the means' last digits.
    return backend.map_arrays(put, result)
