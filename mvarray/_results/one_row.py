"""One new row (p,), where a result's method takes a table of them."""

import functools
import inspect
import numbers
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from .._backend import Record, is_array, replace
from .._input.readers import fields, frames

Method = TypeVar("Method", bound=Callable[..., Any])


def is_row(x: Any) -> bool:
    """Tell whether it is one vector of values.

    A field has its own rules, by its dimensions' names.
    """
    if is_array(x) and not (isinstance(x, np.ndarray) and x.dtype == object):
        return len(x.shape) == 1
    is_sequence = isinstance(x, (list, tuple, np.ndarray))
    if not is_sequence and (x is None or fields.reads(x) or not frames.is_series(x)):
        return False
    return isinstance(next(iter(x), ()), (numbers.Real, np.bool_, str, type(None)))


def as_table_of_one(x: Any) -> Any:
    if frames.is_pandas(x):
        return x.to_frame().T.infer_objects()
    if is_array(x):
        return x[None, :]
    return [list(x)]


def _without_row_axis(result: Any, axis: int) -> Any:
    if isinstance(result, tuple):
        return tuple(_without_row_axis(part, axis) for part in result)
    if isinstance(result, Record):
        public = {
            name: field for name, field in vars(result).items() if name[0] != "_" and name != "ok"
        }
        return replace(
            result,
            **{n: _without_row_axis(field, axis) for n, field in public.items() if is_array(field)},
        )
    if is_array(result):
        return result[(..., 0, *[slice(None)] * (-1 - axis))]
    # A labelled row is a series, and one labelled number stays in its series.
    return result.iloc[0] if frames.is_pandas(result) and axis == -2 else result


def takes_one_row(
    *names: str, axis: int = -2, is_column: Callable[[Any, str, Any], bool] | None = None
) -> Callable[[Method], Method]:
    """Decorate a method, so that these arguments may be one row. Its results then lose `axis`.

    `is_column(result, name, vector)` says where a vector stands for one column instead.
    """

    def decorate(method: Method) -> Method:
        parameters = list(inspect.signature(method).parameters)[1:]

        @functools.wraps(method)
        def run(self: Any, *args: Any, **kwargs: Any) -> Any:
            given = dict(zip(parameters, args, strict=False)) | kwargs
            rows = {
                name: as_table_of_one(given[name])
                for name in names
                if is_row(given.get(name))
                and not (is_column and is_column(self, name, given[name]))
            }
            if not rows:
                return method(self, *args, **kwargs)
            if tables := [n for n in names if len(getattr(given.get(n), "shape", ())) > 1]:
                raise ValueError(
                    f"{next(iter(rows))} is one row, but {tables[0]} is a table. Pass the "
                    "same rows of both."
                )
            return _without_row_axis(method(self, **given | rows), axis)

        return cast(Method, run)

    return decorate


def names_a_component(result: Any, _: str, vector: Any) -> bool:
    """Tell whether a series is the scores of one component, by its name."""
    name = getattr(vector, "name", None)
    prefix = result._layout().prefix
    return isinstance(name, str) and name.startswith(prefix) and name[len(prefix) :].isdigit()
