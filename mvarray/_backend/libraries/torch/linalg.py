"""PyTorch's decompositions, kept from where a device's own is slow, coarse or unsafe."""

import math
from typing import Any

import torch

from ... import batched
from ...lookup import library
from ...types import Array

# cuSOLVER's batched `eigh` fails from about 31,000 members, and takes 4 GB for 16,000.
_MOST_MEMBERS = 2**11


def _is_on_cuda(x: Array) -> bool:
    return bool(x.is_cuda)


def _is_on_mps(x: Array) -> bool:
    return bool(x.is_mps)


def qr(x: Array, mode: str = "reduced") -> Any:
    """Factor a batch at once, where PyTorch on CUDA would call cuSOLVER for each member."""
    if _is_on_mps(x):  # There, QR would make a square of the long side.
        factors = tuple(part.to(x.device) for part in torch.linalg.qr(x.cpu(), mode=mode))
        return factors[1] if mode == "r" else factors
    if _is_on_cuda(x) and batched.is_large(x) and library(x).can_write(x):
        return batched.qr(x, mode)
    q, r = torch.linalg.qr(x, mode=mode)
    return r if mode == "r" else (q, r)


def svd(x: Array, full_matrices: bool = False) -> Any:
    """Give the thin SVD.

    On CUDA the default is Jacobi's method, which is too coarse on a long side.
    """
    if _is_on_mps(x):  # There, one of more than 8,192 entries has crashed.
        return tuple(part.to(x.device) for part in torch.linalg.svd(x.cpu(), full_matrices=False))
    if not _is_on_cuda(x) or max(x.shape[-2:]) <= batched.LARGEST_JACOBI:
        return torch.linalg.svd(x, full_matrices=False)
    if (
        batched.is_large(x)
        and min(x.shape[-2:]) <= batched.LARGEST_JACOBI
        and library(x).can_write(x)
    ):
        return batched.svd(x)
    return torch.linalg.svd(x, full_matrices=False, driver="gesvd")


def _pieces(x: Array) -> tuple[Array, ...] | None:
    if not _is_on_cuda(x) or math.prod(x.shape[:-2]) <= _MOST_MEMBERS:
        return None
    return tuple(x.flatten(0, -3).split(_MOST_MEMBERS))


def _gets_jacobi(x: Array) -> bool:
    """Tell whether PyTorch would decompose `x` by Jacobi's method.

    Before 2.12, PyTorch gives these to Jacobi's method, which is too coarse in float32.
    """
    is_affected = x.dtype == torch.float32 and batched.LARGEST_JACOBI <= x.shape[-1] <= 512
    return is_affected and _is_on_cuda(x) and torch.__version__ < "2.12"


def eigh(x: Array) -> Any:
    if _gets_jacobi(x):
        return tuple(part.float() for part in eigh(x.double()))
    if (pieces := _pieces(x)) is None:
        return torch.linalg.eigh(x)
    values, vectors = map(torch.cat, zip(*map(torch.linalg.eigh, pieces), strict=True))
    return values.reshape(x.shape[:-1]), vectors.reshape(x.shape)


def eigvalsh(x: Array) -> Array:
    if _gets_jacobi(x):
        return eigvalsh(x.double()).float()
    if (pieces := _pieces(x)) is None:
        return torch.linalg.eigvalsh(x)
    return torch.cat([*map(torch.linalg.eigvalsh, pieces)]).reshape(x.shape[:-1])
