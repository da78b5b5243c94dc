"""What PyTorch tells only through private names. If one goes, the answer is a plain tensor's."""

import sys
from typing import Any

import torch
from torch.autograd import forward_ad

from ...types import Array


def _asked(question: str, x: Array) -> Any:
    function = getattr(getattr(torch._C, "_functorch", None), question, None)
    return function is not None and function(x)


def only_autograd() -> bool:
    """Tell whether neither `torch.func` nor forward mode is at work."""
    is_transformed = getattr(torch._C, "_are_functorch_transforms_active", bool)()
    return not is_transformed and getattr(forward_ad, "_current_level", -1) < 0


def is_mapped(x: Array) -> bool:
    """Tell whether it stands for all the members of a `vmap`."""
    while _asked("is_functorch_wrapped_tensor", x):
        if _asked("is_batchedtensor", x):
            return True
        x = _asked("get_unwrapped", x)
    return False


def is_tracked(x: Array) -> bool:
    """Tell whether any transform, or autograd beneath them, takes a derivative in it."""
    while _asked("is_batchedtensor", x):
        x = _asked("get_unwrapped", x)
    return bool(
        (x.requires_grad and torch.is_grad_enabled())
        or _asked("is_gradtrackingtensor", x)
        or forward_ad.unpack_dual(x).tangent is not None
    )


def is_fake(x: Array) -> bool:
    """Tell whether it is the compiler's stand-in, which has no values."""
    return type(x).__name__ in ("FakeTensor", "FunctionalTensor")


def register_tree(cls: type, flatten: Any, unflatten: Any) -> None:
    register = getattr(sys.modules.get("torch.utils._pytree"), "register_pytree_node", None)
    if register is not None:
        register(cls, flatten, unflatten)
