"""Where an eager call works: its passes beside the rows, and its small algebra on the host.

A fit is a few passes with hundreds of small operations between them. On a device, each of those is
a launch or a compilation. In NumPy they cost microseconds, and can look at values to spare work.
"""

import contextlib
import contextvars
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, ParamSpec, TypeVar

import numpy as np

from .. import _costs as costs
from .calls import compiled
from .lookup import library
from .operations import is_differentiated, is_numpy, sight
from .records import arrays_in, first_array, map_arrays
from .seeing import Sight
from .types import Array

P = ParamSpec("P")
T = TypeVar("T")

HOST = np.zeros(())  # `placed(tree, HOST)` fetches a tree's arrays.

_is_kept_on_device = contextvars.ContextVar("is_kept_on_device", default=False)


@contextlib.contextmanager
def keep_on_device() -> Iterator[None]:
    """Keep all of the work of the calls inside this context on their arrays' device.

    An eager fit of one table usually makes its passes over the rows on the device, and does the
    small algebra between them on the host, which is quicker. Inside this context, only scalars
    are read from the device. It applies to the thread that enters it.

    Yields
    ------
    None
        The context has no value.

    Examples
    --------
    >>> import mvarray as mv
    >>> with mv.keep_on_device():
    ...     fit = mv.pca([[2.0, 0.0], [0.0, 1.0], [-2.0, 0.0], [0.0, -1.0]])
    >>> fit.proportion
    array([0.8, 0.2])
    """
    token = _is_kept_on_device.set(True)
    try:
        yield
    finally:
        _is_kept_on_device.reset(token)


def may_use_host(inputs: object) -> bool:
    """Tell whether these arrays lie on a device, and their small results may be fetched from it."""
    like = first_array(inputs)
    return (
        not is_numpy(like)
        and not _is_kept_on_device.get()
        and sight(inputs) is Sight.AFTER_A_WAIT
        and not is_differentiated(inputs)
        and all(library(array).is_fetchable(array) for array in arrays_in(inputs))
    )


def is_for_host(x: Array) -> bool:
    """Tell whether the host is the quicker place for algebra on `x`.

    An accelerator keeps large ones.
    """
    return math.prod(x.shape) <= costs.LARGEST_HOST_SIDE**2 or library(x).uses_host_memory(x)


def placed(tree: T, like: Array) -> T:
    """Fetch the arrays of a tree if `like` is NumPy's, and otherwise send them to its device.

    The arrays travel together, and those that are in place already stay as they are.
    """
    to_host = is_numpy(like)
    moving = [array for array in arrays_in(tree) if is_numpy(array) != to_host]
    if not moving:
        return tree
    moved = iter(map(_fetched, moving) if to_host else library(like).send(moving, like))
    return map_arrays(lambda array: array if is_numpy(array) == to_host else next(moved), tree)


def _fetched(x: Array) -> Any:
    return np.require(library(x).to_host(x), requirements="W")  # The small algebra writes to it.


def beside(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a pure function that runs where its first array lies, as `compiled` does.

    The NumPy arrays among its arguments are sent there. Its results stay there.
    """
    program: Any = compiled(function)

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        like = first_array(args[0])
        if is_numpy(like):
            return function(*args, **kwargs)
        operands, options = placed((args, kwargs), like)
        result: T = program(*operands, **options)
        return result

    return run


def small_algebra(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a pure function of a result's small fields, which an eager call runs on the host.

    Its first array has one axis beside those of any batch. A batch stays on its device.
    """
    program = compiled(function)

    @functools.wraps(function)
    def run(*args: P.args, **kwargs: P.kwargs) -> T:
        like = first_array(args)
        if like.ndim > 1 or not may_use_host(args) or not all(map(is_for_host, arrays_in(args))):
            return program(*args, **kwargs)
        return placed(function(*placed(args, HOST), **kwargs), like)

    return run
