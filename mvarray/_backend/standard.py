"""What mvarray asks of an array library, answered as the standard (2024.12) allows.

A library that follows the standard needs no more than this. Another overrides what it does
differently. Four optional parts hold what a compiler, derivatives or tuned routines can do better.
"""

import contextlib
import types
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import array_api_compat as compat
import numpy as np

from .control import Control
from .derivatives import Derivatives
from .passes import Passes
from .products import Products
from .seeing import Sight, may_read
from .types import Array

T = TypeVar("T")


class Namespace(types.SimpleNamespace):
    """A library's namespace with some of its functions replaced."""

    def __init__(self, base: Any, **replacements: Any) -> None:
        super().__init__(_base=base, **replacements)

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, getattr(self._base, name))
        return getattr(self, name)


class Library:
    """How to recognise, make, move and read one library's arrays, and how to call it."""

    classes: tuple[type, ...] = ()
    xp: Any = None  # the namespace, where one serves every array
    is_sparse = False
    is_chunked = False  # A chunked array is read through `reduce_chunks` and `map_chunks`.
    is_lazy = False  # A lazy one gives chunked results too.

    def __init__(
        self,
        name: str | None,
        control: type[Control] = Control,
        derivatives: type[Derivatives] = Derivatives,
        passes: type[Passes] = Passes,
        products: type[Products] = Products,
    ) -> None:
        self.name = name
        self.control = control(self)
        self.derivatives = derivatives(self)
        self.passes = passes(self)
        self.products = products(self)

    def namespace(self, x: Array) -> Any:
        return self.xp or compat.array_namespace(x)

    def device(self, x: Array) -> Any:
        return compat.device(x)

    def prototype(self, x: Array) -> Array:
        """Give a dense array in memory, with the library, device and type of the values of `x`."""
        return x

    def refusal(self, x: Array, name: str) -> str | None:
        """Say why `x` cannot be used at all, and what to pass instead."""
        return None

    def uses_host_memory(self, x: Array) -> bool:
        """Tell whether `x` lies in this process's own memory, and not on an accelerator."""
        return False

    def zero(self, like: Array, dtype: Any) -> Array:
        """Give a zero with no axes, which stands for the place of `like` and for this type."""
        return self.namespace(like).zeros((), dtype=dtype, device=self.device(like))

    def default_float(self, x: Array) -> Any:
        """Give the type that integers and booleans turn into."""
        info = self.namespace(x).__array_namespace_info__()
        return info.default_dtypes(device=self.device(x))["real floating"]

    def widest_float(self, x: Array) -> Any:
        """Give the type for a small step of work on `x` that needs more digits than it has."""
        info = self.namespace(x).__array_namespace_info__()
        return info.dtypes(device=self.device(x), kind="real floating").get("float64", x.dtype)

    def itemsize(self, x: Array) -> int:
        return int(self.namespace(x).finfo(x.dtype).bits) // 8

    def copy(self, x: Array) -> Array:
        """Copy an input that a result keeps, since the caller may go on to change it."""
        return self.namespace(x).astype(x, x.dtype, copy=True)

    def in_memory(self, x: Array) -> Array:
        return x

    def to_host(self, x: Array) -> Any:
        return np.from_dlpack(x, device="cpu") if self.name else np.asarray(x)

    def from_host(self, values: Any, like: Array) -> Array:
        """Move a NumPy array to the device of `like`, keeping its type if it can."""
        xp, values = self.namespace(like), np.array(values)
        if values.dtype == np.float64 and self.widest_float(like) != xp.float64:
            values = values.astype(np.float32)
        return xp.asarray(values, device=self.device(like))

    def is_fetchable(self, x: Array) -> bool:
        """Tell whether what is computed from `x` can be brought to this process's host."""
        return True

    def send(self, arrays: Sequence[Any], like: Array) -> list[Array]:
        """Put these NumPy arrays on the device of `like`, where they may share their memory."""
        return [self.from_host(np.require(x, requirements="C"), like) for x in arrays]

    def moved(self, x: Array, like: Array) -> Array:
        """Move `x` to the device of `like`."""
        return x

    def named_place(self, place: object, like: Array) -> Array | None:
        """Give a zero on the device or of the type that `place` names, or else None."""
        return None

    def contiguous(self, x: Array) -> Array:
        """Copy an array that is not flat into one that is."""
        return x.copy(order="C")

    def is_flat(self, x: Array) -> bool:
        """Tell whether `x` can be reshaped to one axis without a copy."""
        return bool(getattr(getattr(x, "flags", None), "c_contiguous", True))

    def calling(self, like: Array) -> contextlib.AbstractContextManager[object]:
        """Give the settings under which to compute."""
        return contextlib.nullcontext()

    def explained(self, error: Exception, like: Array) -> Exception | None:
        """Put an error of the library's own in our users' terms, or give None to let it pass."""
        return None

    def run(self, function: Callable[..., T], args: Any, kwargs: Any) -> T:
        """Call a pure function of arrays, as one program if the library has a compiler."""
        return function(*args, **kwargs)

    def sight(self, arrays: Sequence[Array]) -> Sight:
        """Tell how well the values that are computed from these arrays can be seen."""
        return Sight.AFTER_A_WAIT if may_read() else Sight.NEVER

    def read(self, scalar: Array) -> int | None:
        """Fetch an integer or boolean scalar, or give None if it has no value yet."""
        return int(scalar) if self.sight([scalar]) >= Sight.AFTER_A_WAIT else None

    def block_bytes(self, like: Array) -> int:
        """Say how large a temporary array should be."""
        return 2**22

    def can_write(self, x: Array) -> bool:
        """Tell whether results like `x` may be gathered by writing into an array."""
        return True
