"""PyTorch: derivative rules for autograd and `torch.func`, and no writes under either."""

import contextlib
import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import array_api_compat.torch
import numpy as np
import torch
from torch.utils.checkpoint import checkpoint

from ...._errors import ConvergenceError
from ... import blocks
from ...operations import is_differentiated
from ...passes import Passes
from ...products import Products
from ...records import Record
from ...seeing import Sight
from ...standard import Library, Namespace
from ...types import Array
from . import precision, trees
from .derivatives import TorchDerivatives
from .internals import is_fake, is_mapped, only_autograd
from .linalg import eigh, eigvalsh, qr, svd

T = TypeVar("T")


def _take_along_axis(x: Array, places: Array, axis: int) -> Array:
    if x.shape[:axis] == places.shape[:axis] and x.shape[axis:][1:] == places.shape[axis:][1:]:
        return x.gather(axis, places.long())
    return x.take_along_dim(places.long(), axis)


def _sum(x: Array, axis: Any = None, dtype: Any = None, keepdims: bool = False) -> Array:
    if axis == ():  # To PyTorch, an empty tuple means every axis.
        return x.to(dtype or x.dtype)
    return x.sum(axis, keepdims, dtype=dtype)


def _maximum(x: Array, other: Array | float) -> Array:
    return x.clamp_min(other) if isinstance(other, (int, float)) else torch.maximum(x, other)


def _minimum(x: Array, other: Array | float) -> Array:
    return x.clamp_max(other) if isinstance(other, (int, float)) else torch.minimum(x, other)


def _bincount(places: Array, weights: Array, minlength: int) -> Array:
    """Count or add up by place.

    With weights, PyTorch's own has no deterministic form on CUDA, and raises if one is asked.
    """
    return weights.new_zeros(minlength).index_add_(0, places, weights)


class Torch(Library):
    classes = (torch.Tensor,)
    # These go past Python wrappers that cost more than a small operation does.
    xp = Namespace(
        array_api_compat.torch,
        linalg=Namespace(
            array_api_compat.torch.linalg,
            qr=qr,
            svd=svd,
            svdvals=lambda x: svd(x)[1],
            eigh=eigh,
            eigvalsh=eigvalsh,
        ),
        bincount=_bincount,
        where=torch.where,
        flip=lambda x, axis: x.flip(axis),
        maximum=_maximum,
        minimum=_minimum,
        clip=torch.clamp,
        zeros=torch.zeros,
        sum=_sum,
        reshape=torch.reshape,
        moveaxis=torch.movedim,  # `vmap` knows only this name.
        broadcast_to=torch.broadcast_to,
        concat=lambda arrays, axis=0: torch.cat(arrays, axis),
        # Our places are never negative.
        take=lambda x, places, axis=0: x.index_select(axis, places),
        take_along_axis=_take_along_axis,
        isfinite=lambda x: x.detach().abs() < torch.inf,  # PyTorch's own takes twice as long.
        sign=torch.sign,  # The version in array-api-compat reads a mask.
        matrix_transpose=operator.attrgetter("mT"),
        astype=lambda x, dtype, copy=True: x.to(dtype, copy=copy),
    )

    def device(self, x: Array) -> Any:
        return x.device

    def refusal(self, x: Array, name: str) -> str | None:
        if x.layout == torch.strided:
            return None
        return f"{name} is a sparse tensor, and only dense ones are read. Pass {name}.to_dense()."

    def uses_host_memory(self, x: Array) -> bool:
        return bool(x.is_cpu)

    def widest_float(self, x: Array) -> Any:
        return x.dtype if x.is_mps else torch.float64

    def itemsize(self, x: Array) -> int:
        return int(x.itemsize)

    def to_host(self, x: Array) -> Any:
        return (x.float() if x.dtype == torch.bfloat16 else x).detach().cpu().numpy()

    def send(self, arrays: Sequence[Any], like: Array) -> list[Array]:
        tensors = [torch.from_numpy(np.require(x, requirements=["C", "W"])) for x in arrays]
        return tensors if like.is_cpu else [x.to(like.device) for x in tensors]

    def contiguous(self, x: Array) -> Array:
        return x.contiguous()

    def is_flat(self, x: Array) -> bool:
        return bool(x.is_contiguous())

    def calling(self, like: Array) -> contextlib.AbstractContextManager[object]:
        # Neither autocast nor TF32 may coarsen a product.
        stack = contextlib.ExitStack()
        kind = like.device.type
        if torch.amp.is_autocast_available(kind) and torch.is_autocast_enabled(kind):
            stack.enter_context(torch.autocast(kind, enabled=False))
            if is_fake(like) and only_autograd():
                stack.enter_context(precision.BackwardWithoutAutocast())
        if precision.is_lowered():
            stack.enter_context(precision.highest())
        return stack

    def moved(self, x: Array, like: Array) -> Array:
        return x.to(like.device)

    def named_place(self, place: object, like: Array) -> Array | None:
        is_named = isinstance(place, (str, torch.device, torch.dtype))
        return like.new_zeros(()).to(place) if is_named else None

    def explained(self, error: Exception, like: Array) -> Exception | None:
        if isinstance(error, torch.linalg.LinAlgError):
            return ConvergenceError(f"The array library's solver failed: {error}")
        if isinstance(error, NotImplementedError) and like.device.type == "mps":
            return NotImplementedError(
                "This PyTorch lacks eigh and svd on Apple's MPS device, so mvarray cannot fit "
                "there. Pass x.cpu()."
            )
        return None

    def sight(self, arrays: Sequence[Array]) -> Sight:
        lacks_values = any(x.is_meta or is_mapped(x) or is_fake(x) for x in arrays)
        if lacks_values or torch.compiler.is_exporting():
            return Sight.NEVER
        return super().sight(arrays)

    def block_bytes(self, like: Array) -> int:
        return 2**23 if like.is_cpu else 2**26

    def can_write(self, x: Array) -> bool:
        return only_autograd() and not self.derivatives.is_differentiated(x)


class TorchPasses(Passes):
    has_free_shapes = True

    def block_rows(self, arrays: Sequence[Array], least: int) -> int:
        if is_differentiated(tuple(arrays)):  # Each slice would cost a full-size gradient.
            return int(arrays[0].shape[-2])
        return super().block_rows(arrays, least)

    def map_rows(self, function: Callable[..., Array], arrays: Sequence[Array], rows: int) -> Array:
        if arrays[0].shape[-2] <= rows:
            return function(*arrays)
        if only_autograd() and self.library.derivatives.is_differentiated(
            function(*blocks.rows_of(arrays, slice(0)))
        ):
            # The backward pass computes each block again, and so stores none.
            options = {"use_reentrant": False, "preserve_rng_state": False}
            function = functools.partial(checkpoint, function, **options)
        return super().map_rows(function, arrays, rows)


class TorchProducts(Products):
    def add_product(self, total: Array, a: Array, b: Array) -> Array:
        return total.addcmul_(a, b) if self.library.can_write(total) else total + a * b

    def scratch_subtraction(self) -> Callable[[Array, Array], Array]:
        scratch: list[Array] = []  # On a CPU, fresh pages cost several times the subtraction.

        def subtract(block: Array, row: Array) -> Array:
            if not scratch or len(scratch[0]) < len(block):
                scratch[:] = [block - row]
                return scratch[0]
            return torch.sub(block, row, out=scratch[0][: len(block)])

        return subtract

    def column_sums(self, x: Array, factor: float) -> Array:
        return (x if factor == 1 else x * factor).sum(-2)  # Its own sum is in groups already.

    def triangular_factor(self, x: Array) -> Array:
        return qr(x, "r")


LIBRARY = Torch("torch", derivatives=TorchDerivatives, passes=TorchPasses, products=TorchProducts)
trees.register(Record)
