"""One CUDA kernel for a whole function of entries, where CuPy would launch one an operation.

The function is run once on terms that stand for its arguments, and so writes its own C. `cupy.fuse`
does this too, but may synchronise the whole grid, and makes a Python number a float64.
"""

import functools
import math
import types
from collections.abc import Callable
from typing import Any

import cupy
import numpy as np

from .lookup import LIBRARY_OF
from .primitives import Array
from .standard import Library


def _code(value: Any) -> str:
    if isinstance(value, _Term):
        return value.code
    if math.isfinite(value):
        return f"T({float(value)!r})"
    return f"(T({0 if math.isnan(value) else math.copysign(1, value)}) / T(0))"


def _operation(template: str, gives_mask: bool = False) -> Callable[..., "_Term"]:
    def apply(*operands: Any) -> "_Term":
        floats = (term.dtype for term in operands if isinstance(term, _Term) and not term.is_mask)
        dtype = np.dtype(bool) if gives_mask else next(floats)
        return _Term(template.format(*map(_code, operands)), dtype)

    return apply


class _Term:
    """A C expression for one entry. T is the float type."""

    def __init__(self, code: str, dtype: np.dtype[Any]) -> None:
        self.code = code
        self.dtype = dtype
        self.is_mask = dtype.kind == "b"

    def __bool__(self) -> bool:
        raise TypeError("An elementwise function cannot branch on its arguments.")

    __add__ = __radd__ = _operation("({} + {})")
    __mul__ = __rmul__ = _operation("({} * {})")
    __sub__ = _operation("({} - {})")
    __rsub__ = _operation("({1} - {0})")
    __truediv__ = _operation("({} / {})")
    __rtruediv__ = _operation("({1} / {0})")
    __lt__ = _operation("({} < {})", gives_mask=True)
    __le__ = _operation("({} <= {})", gives_mask=True)
    __gt__ = _operation("({} > {})", gives_mask=True)
    __ge__ = _operation("({} >= {})", gives_mask=True)
    __eq__ = _operation("({} == {})", gives_mask=True)  # type: ignore[assignment]
    __and__ = _operation("({} && {})", gives_mask=True)
    __or__ = _operation("({} || {})", gives_mask=True)


# As in the standard, NaN on either side gives NaN.
_maximum = _operation("({0} > {1} || {0} != {0} ? {0} : {1})")
_minimum = _operation("({0} < {1} || {0} != {0} ? {0} : {1})")


class _Terms(Library):
    xp = types.SimpleNamespace(
        abs=_operation("fabs({})"),
        sign=_operation("({0} > 0 ? T(1) : {0} < 0 ? T(-1) : {0})"),
        sqrt=_operation("sqrt({})"),
        reciprocal=_operation("(T(1) / {})"),
        where=_operation("({} ? {} : {})"),
        maximum=_maximum,
        minimum=_minimum,
        clip=lambda x, least, most: _minimum(_maximum(x, least), most),
        finfo=np.finfo,
        inf=math.inf,
        nan=math.nan,
    )


LIBRARY_OF[_Term] = _Terms("cupy")


@functools.cache
def _kernel(function: Callable[..., Any], dtypes: tuple[np.dtype[Any], ...]) -> Any:
    def declared(terms: dict[str, _Term]) -> str:
        return ", ".join(f"{'bool' if t.is_mask else 'T'} {name}" for name, t in terms.items())

    inputs = {f"x{i}": _Term(f"x{i}", dtype) for i, dtype in enumerate(dtypes)}
    results = function(*inputs.values())
    results = results if isinstance(results, tuple) else (results,)
    outputs = {f"y{i}": term for i, term in enumerate(results)}
    body = "; ".join(f"{name} = {term.code}" for name, term in outputs.items())
    name = f"mvarray_{function.__name__.lstrip('_')}"
    return cupy.ElementwiseKernel(declared(inputs), declared(outputs), body, name)


def in_one_kernel(function: Callable[..., Any], arguments: tuple[Array | float, ...]) -> Any:
    """Numbers are passed when it runs, so a new size compiles nothing."""
    floats = {a.dtype for a in arguments if isinstance(a, cupy.ndarray) and a.dtype.kind != "b"}
    if len(floats) != 1:
        return function(*arguments)
    number = floats.pop().type
    typed = [a if isinstance(a, cupy.ndarray) else number(a) for a in arguments]
    return _kernel(function, tuple(a.dtype for a in typed))(*typed)
