"""NumPy's namespace, with short cuts past Python wrappers that would dominate a small call.

NumPy 2 follows the standard itself, so it needs nothing from array-api-compat.
"""

import functools
import types
from typing import Any

import numpy as np


class _Forwarding(types.SimpleNamespace):
    def __getattr__(self, name: str) -> Any:
        setattr(self, name, getattr(np, name))
        return getattr(np, name)


def _flip(x: Any, /, *, axis: int) -> Any:
    return x[..., ::-1] if axis == -1 else np.flip(x, axis)


def _full(shape: Any, value: Any, *, dtype: Any, device: None = None) -> Any:
    array = np.empty(shape, dtype)
    array.fill(value)
    return array


def _diagonal(matrix: Any, /) -> Any:
    return matrix.diagonal(0, -2, -1)


HOST = _Forwarding(
    linalg=types.SimpleNamespace(**vars(np.linalg) | {"diagonal": _diagonal}),
    full=_full,
    all=functools.partial(np.logical_and.reduce, axis=None),
    any=functools.partial(np.logical_or.reduce, axis=None),
    max=functools.partial(np.maximum.reduce, axis=None),
    min=functools.partial(np.minimum.reduce, axis=None),
    sum=functools.partial(np.add.reduce, axis=None),
    cumulative_sum=np.add.accumulate,
    astype=lambda x, dtype, copy=True: x.astype(dtype, copy=copy),
    flip=_flip,
)
