"""NumPy views of raw addresses, and handles that stand for Python objects."""

import ctypes

import numpy as np

FLOATS = {0: np.float32, 1: np.float64}  # cudaDataType
_handles = [None]


def store(address, value, kind=ctypes.c_int):
    kind.from_address(address).value = value


def new_handle(address, thing):
    _handles.append(thing)
    store(address, len(_handles) - 1, ctypes.c_void_p)


def behind(handle):
    return _handles[handle]


def vector(address, length, dtype):
    size = int(length) * np.dtype(dtype).itemsize
    if size == 0:
        return np.empty(0, dtype)
    return np.frombuffer((ctypes.c_char * size).from_address(address), dtype)


def integers(address, length):
    return vector(address, length, np.int32)


def matrices(address, count, rows, columns, lead, dtype):
    """Column-major matrices, one after another, whose columns are `lead` entries apart."""
    if lead < max(1, rows):
        raise ValueError(f"CUDA refuses a leading dimension of {lead} for {rows} rows.")
    item = np.dtype(dtype).itemsize
    flat = vector(address, max(0, lead * (count * columns - 1) + rows), dtype)
    strides = (item * lead * columns, item, item * lead)
    return np.lib.stride_tricks.as_strided(flat, (count, rows, columns), strides)


def matrix(address, rows, columns, lead, dtype):
    return matrices(address, 1, rows, columns, lead, dtype)[0]


def addresses(count, *tables):
    """The i-th pointer of each table, for each member i of a batch."""
    return zip(*(vector(table, count, np.int64).tolist() for table in tables), strict=True)
