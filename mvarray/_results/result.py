"""What every result can do: describe itself, and turn a field into a data frame."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any, TypeVar

import numpy as np

from .._backend import Deferring, Record, map_arrays, to_host
from .._errors import import_optional
from .._input.labels import Axis, Labels, listed
from .._input.options import one_of
from .report import Grid, Summary

R = TypeVar("R", bound=Record)

_MOST_MEMBERS = 5
_MOST_COMPONENTS = 8


def to_numpy(result: R) -> R:
    """The same result, or `Moments`, with every array copied to NumPy on the host."""
    if not isinstance(result, Record):
        raise TypeError(f"to_numpy takes a result of mvarray, not {type(result).__name__}.")
    return map_arrays(to_host, result)


def numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{i + 1}" for i in range(count)]


def names_along(axis: Axis | None, count: int, prefix: str) -> Sequence[Hashable]:
    return [f"{prefix}{i}" for i in range(count)] if axis is None else axis.values


def by_component(title: str, rows: Sequence[Hashable], matrix: Any, prefix: str) -> Grid:
    """A table of the first few columns of a matrix that has one for each component."""
    k = matrix.shape[-1]
    cut = f", first {_MOST_COMPONENTS} of {k}" * (k > _MOST_COMPONENTS)
    names = numbered(prefix, min(k, _MOST_COMPONENTS))
    return Grid(title + cut, rows, {name: matrix[:, i] for i, name in enumerate(names)})


def _pandas_frame(values: Any, rows: Axis | None, columns: Sequence[str]) -> Any:
    pandas = import_optional("pandas", extra="frames", purpose="to_frame")
    index = None
    if rows is not None and len(rows.names) > 1:
        index = pandas.MultiIndex.from_tuples(rows.values, names=rows.names)
    elif rows is not None:
        index = pandas.Index(rows.values, name=rows.names[0], tupleize_cols=False)
    return pandas.DataFrame(values, index=index, columns=columns, copy=True)


def _polars_frame(values: Any, rows: Axis | None, columns: Sequence[str]) -> Any:
    polars = import_optional("polars", extra="frames", purpose='to_frame(library="polars")')
    labels = {} if rows is None else {"label": polars.Series(list(rows.values), strict=False)}
    return polars.DataFrame(labels | {name: values[:, i].copy() for i, name in enumerate(columns)})


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result(Deferring):
    """The base of the results of an analysis."""

    def _heading(self) -> str:
        """The sizes, for `repr`. It may use shapes but not values, which may be traced."""
        raise NotImplementedError

    def _sections(self) -> list[str | Grid]:
        """The summary of one fit that is held in NumPy."""
        raise NotImplementedError

    def _layout(self) -> tuple[str, Labels, dict[str, Axis | None]]:
        """The prefix of components' names, the input's labels, and each field's row labels."""
        raise NotImplementedError

    @property
    def _batch(self) -> tuple[int, ...]:
        return tuple(getattr(self, "ok").shape)  # noqa: B009

    def __repr__(self) -> str:
        try:
            batch = f", batch={self._batch}" * bool(self._batch)
            return f"{type(self).__name__}({self._heading()}{batch})"
        except (AttributeError, IndexError, ValueError):  # JAX rebuilds pytrees around any leaves
            return f"{type(self).__name__}(...)"

    def summary(self) -> Summary:
        """The statistician's tables. They print as text, and show as HTML in a notebook."""
        host = to_numpy(self)
        sections: list[str | Grid] = []
        members = list(np.ndindex(self._batch))
        for member in members[:_MOST_MEMBERS]:
            fit = map_arrays(lambda a, at=member: np.asarray(a[at]), host)
            if member:
                sections.append(f"Batch member {', '.join(map(str, member))}")
            failed = "No result: the input was bad, or the solver did not converge (ok is False)."
            sections += fit._sections() if vars(fit)["ok"] else [failed]
        if len(members) > _MOST_MEMBERS:
            sections.append(f"And {len(members) - _MOST_MEMBERS} more batch members.")
        return Summary(sections)

    def to_frame(self, field: str, *, library: str | None = None) -> Any:
        """A field as a labelled data frame.

        The frame is Polars if the input was, else pandas; `library` overrides that. Polars has no
        index, so the rows' names come first, in a column called "label".
        """
        prefix, labels, rows_of = self._layout()
        if field not in rows_of:
            raise ValueError(f"field must be one of {listed(list(rows_of), 20)}, not {field!r}.")
        if getattr(self, field) is None:
            raise ValueError(f"This result has no {field}: the fit was made without them.")
        if self._batch:
            raise ValueError(f"A frame holds one fit, but this is a batch of shape {self._batch}.")
        values, columns = to_host(getattr(self, field)), [field]
        if values.ndim == 2:
            columns = numbered(prefix, values.shape[1])
        library = library or ("polars" if labels.library == "polars" else "pandas")
        build = {"pandas": _pandas_frame, "polars": _polars_frame}
        return build[one_of(library, "library", list(build))](
            values.reshape(len(values), -1), rows_of[field], columns
        )
