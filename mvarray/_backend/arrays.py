"""Which library an array belongs to, and how to make others like it."""

import sys
from typing import Any, TypeAlias

import array_api_compat as compat
import numpy as np

from .host import HOST

Array: TypeAlias = Any
Namespace: TypeAlias = Any

_ARRAY_CLASSES = (
    ("jax", "jax", "Array"),
    ("jax", "jax.core", "Tracer"),
    ("torch", "torch", "Tensor"),
    ("cupy", "cupy", "ndarray"),
    ("dask", "dask.array", "Array"),
    ("scipy.sparse", "scipy.sparse", "sparray"),
    ("scipy.sparse", "scipy.sparse", "spmatrix"),
    ("cupyx.scipy.sparse", "cupyx.scipy.sparse", "sparray"),
    ("cupyx.scipy.sparse", "cupyx.scipy.sparse", "spmatrix"),
)


class _Libraries(dict[type, str | None]):
    """The library of each class that has been seen. Small calls look here a hundred times."""

    def __missing__(self, cls: type) -> str | None:
        self[cls] = name = _library_of_class(cls)
        return name


def _library_of_class(cls: type) -> str | None:
    if issubclass(cls, (np.ndarray, np.generic)):
        return "numpy"
    for name, module, attribute in _ARRAY_CLASSES:
        # A library that was never imported cannot have made the array.
        base = getattr(sys.modules.get(module), attribute, None)
        if base is not None and issubclass(cls, base):
            return name
    return cls.__module__.partition(".")[0] if hasattr(cls, "__array_namespace__") else None


LIBRARY_OF = _Libraries()


def library(x: object) -> str | None:
    """The name of the array library that `x` belongs to; None if it is no array."""
    return LIBRARY_OF[type(x)]


def is_on_host(x: object) -> bool:
    """Whether looking at the values of `x` is free."""
    return LIBRARY_OF[type(x)] == "numpy"


def is_array(x: object) -> bool:
    return LIBRARY_OF[type(x)] is not None


def is_lazy(x: object) -> bool:
    """Whether `x` is a chunked graph, each read of which computes it again."""
    return LIBRARY_OF[type(x)] == "dask"


def is_sparse(x: object) -> bool:
    return LIBRARY_OF[type(x)] in ("scipy.sparse", "cupyx.scipy.sparse")


def namespace(x: Array) -> Namespace:
    return HOST if LIBRARY_OF[type(x)] == "numpy" else compat.array_namespace(x)


def device(x: Array) -> Any:
    # JAX constants follow the data by themselves, and a sharding is no valid device for them.
    return None if LIBRARY_OF[type(x)] in ("numpy", "jax") else compat.device(x)


def specimen(x: Array) -> Array:
    """A dense, in-memory array of the library, device and type that `x` holds its values in."""
    if type(x) is np.ndarray:
        return x
    if is_lazy(x):
        return x._meta
    if is_sparse(x):
        return x.data if x.format in ("csr", "csc", "coo", "dia") else np.empty(0, x.dtype)
    return x


def default_float(x: Array) -> Any:
    """The type that integers and booleans of this library and device turn into."""
    xp = namespace(x)
    if library(x) in ("numpy", "cupy"):
        return xp.float64
    return xp.__array_namespace_info__().default_dtypes(device=device(x))["real floating"]


def has_dense_layout(x: Array) -> bool:
    return library(x) != "torch" or x.layout == sys.modules["torch"].strided


def cast(x: Array, dtype: Any) -> Array:
    if x.dtype == dtype:
        return x
    return x.astype(dtype) if is_lazy(x) else namespace(x).astype(x, dtype)


def copy(x: Array) -> Array:
    """For an input that a result keeps, and that the caller may go on to change."""
    return x if library(x) == "jax" else namespace(x).astype(x, x.dtype, copy=True)


def constant(values: Any, like: Array, dtype: Any = None) -> Array:
    """Python or NumPy values on the device of `like`, in its type unless another is given."""
    dtype = like.dtype if dtype is None else dtype
    return namespace(like).asarray(values, dtype=dtype, device=device(like))


def index_array(values: Any, like: Array) -> Array:
    """Whole numbers on the device of `like`, in the type that its library indexes with."""
    return constant(values, like, arange(0, like).dtype)


def full(shape: tuple[int, ...], value: float, like: Array, dtype: Any = None) -> Array:
    dtype = like.dtype if dtype is None else dtype
    return namespace(like).full(shape, value, dtype=dtype, device=device(like))


def zeros(shape: tuple[int, ...], like: Array, dtype: Any = None) -> Array:
    dtype = like.dtype if dtype is None else dtype
    return namespace(like).zeros(shape, dtype=dtype, device=device(like))


def eye(size: int, like: Array) -> Array:
    return namespace(like).eye(size, dtype=like.dtype, device=device(like))


def arange(stop: int, like: Array, dtype: Any = None) -> Array:
    """0, 1, ... on the device of `like`, as indices unless a type is given."""
    return namespace(like).arange(stop, dtype=dtype, device=device(like))


def transpose(x: Array) -> Array:
    # CuPy 13 has no `.mT`.
    return x.mT if LIBRARY_OF[type(x)] == "numpy" else namespace(x).matrix_transpose(x)


def row_major(x: Array) -> Array:
    """The same values, laid out for a loop along rows."""
    return np.ascontiguousarray(x) if library(x) == "numpy" else x


def take_in_rows(x: Array, places: Array) -> Array:
    """`take_along_axis` on the last axis, for `places` of any integer type and the same shape."""
    if library(x) == "numpy":  # a flat `take` is several times faster
        starts = np.arange(0, x.size, x.shape[-1]).reshape(*x.shape[:-1], 1)
        return x.take(places + starts)
    xp = namespace(x)
    places = cast(places, xp.int64) if library(x) == "torch" else places
    return xp.take_along_axis(x, places, axis=-1)


def itemsize(x: Array) -> int:
    if LIBRARY_OF[type(x)] == "numpy":
        return int(x.dtype.itemsize)
    return int(namespace(x).finfo(x.dtype).bits) // 8


def epsilon(x: Array) -> float:
    return 2.0**-52 if itemsize(x) == 8 else 2.0**-23


def to_host(x: Array) -> Any:
    """A NumPy array of the values. For reports, files and error messages, never for a fit."""
    name = library(x)
    if name == "dask":
        return to_host(x.compute())
    if name == "torch":
        return x.detach().cpu().numpy()
    if name == "cupy":
        return x.get()
    if name == "jax":
        return np.asarray(sys.modules["jax"].lax.stop_gradient(x))
    if name in ("numpy", None):
        return np.asarray(x)
    host = namespace(x).__array_namespace_info__().default_device()
    return np.from_dlpack(x.to_device(host))


def from_host(values: Any, like: Array) -> Array:
    """A NumPy array moved to the library and device of `like`, keeping its type if it can."""
    like = specimen(like)
    xp = namespace(like)
    if library(like) == "jax":
        placed = getattr(like, "committed", False) and len(like.devices()) == 1
        return xp.asarray(values, device=like.device if placed else None)
    return xp.asarray(np.array(values), device=device(like))
