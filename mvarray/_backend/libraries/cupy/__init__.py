"""CuPy: reductions that fill the GPU, and no loops of cuSOLVER calls."""

import contextlib
import functools
from collections.abc import Callable, Sequence
from typing import Any

import array_api_compat.cupy as compat
import cupy
import cupyx

from ...._errors import ConvergenceError, TooLargeError
from ... import batched, blocks
from ...kernels import Cuda, Kernel
from ...operations import epsilon
from ...passes import Passes
from ...products import Products
from ...seeing import may_read
from ...standard import Library, Namespace
from ...types import Array
from . import precision

# This counts steps. It is low, since the array versions compile kernels too.
LEAST_KERNEL_WORK = 2e6
_LEAST_BLOCK_BYTES = 2**25
_LONG = 4096  # One thread block may be left to reduce this many entries.
_MANY = 2**15  # This many results keep a GPU busy, at one thread block for each 32.
_LARGEST_WIDENED = 80  # This is the length of a side.
_MOST_MEMBERS = 2**18  # Near 2 million members of a batch, the workspace's size overflows.


def _in_stages(reduce: Callable[..., Array]) -> Callable[..., Array]:
    """Shorten a long axis before it is reduced.

    CuPy gives each few results one thread block, however long the axis is.
    """

    def along(x: Array, axis: int, options: dict[str, Any]) -> Array:
        n = x.shape[axis]
        results = x.size // max(1, x.shape[axis])
        if results < _MANY and n > 256 and n * min(results, 32) > _LONG:
            size = blocks.even_size(n, max(128, n * results // 2**19))
            before = (slice(None),) * axis
            head, tail = (x[(*before, s)] for s in (slice(n - n % size), slice(n - n % size, n)))
            head = head.reshape(*x.shape[:axis], n // size, size, *x.shape[axis + 1 :])
            x = reduce(head, axis=axis + 1, **options)
            if n % size:
                x = cupy.concatenate([x, along(tail, axis, options)], axis)
            return along(x, axis, options)
        return reduce(x, axis=axis, keepdims=True, **options)

    def staged(x: Array, axis: Any = None, keepdims: bool = False, **options: Any) -> Array:
        if x.size <= 4 * _LONG:
            return reduce(x, axis=axis, keepdims=keepdims, **options)
        axes = range(x.ndim) if axis is None else axis if isinstance(axis, tuple) else (axis,)
        for one in sorted((a % x.ndim for a in axes), reverse=True):
            x = along(x, one, options)
        return x if keepdims else x.squeeze(tuple(axes))

    return staged


_sum = _in_stages(cupy.sum)
_max = _in_stages(cupy.max)


def _values_if_close(values: Array, residual: Array) -> Array:
    """Give the values, or NaN if the residual shows that their solver failed."""
    error = _max(cupy.abs(residual), axis=(-2, -1))[..., None]
    size = _max(cupy.abs(values), axis=-1, keepdims=True)
    return cupy.where(error <= epsilon(values) ** 0.5 * size, values, cupy.nan)


def _qr(x: Array, mode: str = "reduced") -> Any:
    if batched.is_large(x):
        return batched.qr(x, mode)
    with cupyx.errstate(linalg="ignore"):  # QR cannot fail, so its status is not worth a read.
        return cupy.linalg.qr(x, mode)


def _is_batched_in_float64(x: Array, side: int) -> bool:
    """Tell whether a batch too wide for Jacobi's rounding gains by it, given digits to spare."""
    return bool(x.dtype == cupy.float32 and side <= _LARGEST_WIDENED and batched.is_large(x))


def _svd(x: Array, full_matrices: bool = False) -> tuple[Array, Array, Array]:
    short, long = sorted(x.shape[-2:])
    is_batched = short <= batched.LARGEST_JACOBI or _is_batched_in_float64(x, 2 * short)
    if long > batched.LARGEST_JACOBI and is_batched and batched.is_large(x):
        return batched.svd(x)
    # Checking the answer on the device saves a wait for the status.
    with cupyx.errstate(linalg="ignore"):
        left, values, right = cupy.linalg.svd(x, full_matrices=False)
    residual = (left * values[..., None, :]) @ right - x
    return left, _values_if_close(values, residual), right


def _eigh(x: Array) -> tuple[Array, Array]:
    """Decompose a batch in the way that suits its size.

    Any batch axis selects Jacobi's method, which is slow and coarse on a long side.
    """
    side = x.shape[-1]
    is_long = x.ndim > 2 and x.size > 0 and side > batched.LARGEST_JACOBI
    if is_long and _is_batched_in_float64(x, side):
        values, vectors = _in_pieces(x.astype(cupy.float64), _MOST_MEMBERS)
        return values.astype(x.dtype), vectors.astype(x.dtype)
    if is_long:
        return _in_pieces(x, 0)
    return _in_pieces(x, _MOST_MEMBERS) if x.ndim > 2 and x.size else _checked_eigh(x)


def _in_pieces(x: Array, members: int) -> tuple[Array, Array]:
    """Decompose so many members at a time or, with 0, each one without a batch axis."""
    flat = x.reshape(-1, *x.shape[-2:])
    if len(flat) <= members:
        return _checked_eigh(x)
    pieces = [flat[span] for span in blocks.spans(len(flat), members)] if members else flat
    values, vectors = (cupy.concatenate(p) for p in zip(*map(_checked_eigh, pieces), strict=True))
    return values.reshape(x.shape[:-1]), vectors.reshape(x.shape)


def _checked_eigh(x: Array) -> tuple[Array, Array]:
    if may_read() and x.ndim == 2:
        values, vectors = cupy.linalg.eigh(x)
        return values, vectors
    # `eigh` reads one triangle. If the other differs by float32's rounding, that is no failure.
    x = x / 2 + x.swapaxes(-2, -1) / 2
    with cupyx.errstate(linalg="ignore"):  # The status is left unread, as for the SVD.
        values, vectors = cupy.linalg.eigh(x)
    residual = x @ vectors - vectors * values[..., None, :]
    return _values_if_close(values, residual), vectors


@functools.cache
def _elementwise(source: Cuda) -> Any:
    return cupy.ElementwiseKernel(*source, "mvarray_kernel")


class CuPy(Library):
    classes = (cupy.ndarray,)
    xp: Any = Namespace(
        compat,
        **{name: _in_stages(getattr(cupy, name)) for name in ("all", "any", "min")},
        max=_max,
        sum=_sum,
        count_nonzero=_sum,  # It is given only masks.
        linalg=Namespace(
            compat.linalg,
            qr=_qr,
            svd=_svd,
            eigh=_eigh,
            eigvalsh=lambda x: _eigh(x)[0],
            svdvals=lambda x: _svd(x)[1],
        ),
        matrix_transpose=lambda x: x.swapaxes(-2, -1),
        sign=cupy.sign,  # The version in array-api-compat waits for the device.
        clip=cupy.clip,  # So does that of this function.
    )

    def default_float(self, x: Array) -> Any:
        return cupy.float64

    def widest_float(self, x: Array) -> Any:
        # A batch that `eigh` widens by itself would, in float64, be solved one member at a time.
        side = x.shape[-1] if x.ndim > 2 else 0
        is_widened = side > batched.LARGEST_JACOBI and _is_batched_in_float64(x, side)
        return x.dtype if is_widened else cupy.float64

    def itemsize(self, x: Array) -> int:
        return int(x.itemsize)

    def to_host(self, x: Array) -> Any:
        return x.get()

    def from_host(self, values: Any, like: Array) -> Array:
        with like.device:
            return cupy.asarray(values)

    def moved(self, x: Array, like: Array) -> Array:
        with like.device:
            return x if x.device == like.device else x.copy()

    def calling(self, like: Array) -> contextlib.AbstractContextManager[object]:
        # CuPy allocates and launches on the current device, whatever `device=` says,
        # and looks at cuSOLVER's status only when asked to.
        with contextlib.ExitStack() as stack:
            stack.enter_context(like.device)
            stack.enter_context(cupyx.errstate(linalg="raise"))
            if precision.is_lowered():
                stack.enter_context(precision.HIGHEST.held())
            return stack.pop_all()

    def explained(self, error: Exception, like: Array) -> Exception | None:
        if type(error).__name__ != "CUSOLVERError":
            return None
        if "ALLOC_FAILED" in str(error):
            return TooLargeError(
                f"cuSOLVER could not get its memory on the GPU ({error}). Free CuPy's with "
                "cupy.get_default_memory_pool().free_all_blocks(), or stop what else uses the GPU."
            )
        if "INVALID_VALUE" in str(error) or "NOT_SUPPORTED" in str(error):
            return ConvergenceError(
                f"cuSOLVER refused the problem ({error}), as it does above about 25,000 rows and "
                'columns. Ask for a few components with solver="krylov", and no spectrum.'
            )
        return ConvergenceError(
            f"cuSOLVER failed ({error}). It does so if the GPU is nearly full, or if the CUDA "
            "libraries do not suit the driver. Run python -m mvarray check to see which."
        )

    def block_bytes(self, like: Array) -> int:
        return _LEAST_BLOCK_BYTES


class CuPyPasses(Passes):
    has_free_shapes = True

    def block_rows(self, arrays: Sequence[Array], least: int) -> int:
        return max(super().block_rows(arrays, least), int(arrays[0].shape[-2]) // 8)

    def compiled_kernel(self, kernel: Kernel, work: float) -> Any:
        return _elementwise(kernel.cuda) if kernel.cuda and work >= LEAST_KERNEL_WORK else None

    def places_of(self, mask: Array) -> tuple[Array, ...]:
        # `nonzero` scans its whole input into integers, so it gets only the rows that need it.
        rows = cupy.nonzero(self.library.xp.any(mask, axis=-1))
        which, columns = cupy.nonzero(mask[rows])
        return *(index[which] for index in rows), columns


class CuPyProducts(Products):
    def sum_of_products(self, groups: Sequence[Array]) -> Array:
        products = self.short_cross(groups[0], groups[-1])
        is_short = products.shape[-3] <= _LONG // 8  # Stages would not pay for a short sum.
        return products.sum(axis=-3) if is_short else _sum(products, axis=-3)

    def column_sums(self, x: Array, factor: float) -> Array:
        if x.size <= 4 * _LONG or not x.flags.c_contiguous or x.ndim > 2:
            return _sum(x if factor == 1 else x * factor, axis=-2)
        return self.cross(cupy.full((x.shape[-2], 1), factor, x.dtype), x)[..., 0, :]

    def triangular_factor(self, x: Array) -> Array:
        return _qr(x, "r")


LIBRARY = CuPy("cupy", passes=CuPyPasses, products=CuPyProducts)
