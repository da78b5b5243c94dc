"""Thrust's sorts, by NumPy."""

import numpy as np

from .calls import note
from .pointers import vector


def _view(address, shape, dtype):
    return vector(address, np.prod(shape), dtype).reshape(shape)


def _order(dtype, data, shape, descending):
    if descending:
        raise NotImplementedError("The emulator sorts in ascending order only.")
    note("sort", shape=shape)
    return np.argsort(_view(data, shape, dtype), kind="stable")


def _sort(dtype, data, keys, shape, descending=False):
    values = _view(data, shape, dtype)
    values[...] = np.take_along_axis(values, _order(dtype, data, shape, descending), -1)


def _argsort(dtype, out, data, keys, shape, descending=False):
    _view(out, shape, np.int64)[...] = _order(dtype, data, shape, descending)


def _lexsort(dtype, out, keys, count, length):
    vector(out, length, np.int64)[:] = np.lexsort(_view(keys, (count, length), dtype))


def replace(thrust):
    thrust.sort, thrust.argsort, thrust.lexsort = _sort, _argsort, _lexsort
