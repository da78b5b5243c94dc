"""What every result can do: describe itself, and turn a field into a data frame."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._backend import Array, PublicRecord, Record, entry, map_arrays, to_host
from .._input.labels import UNLABELLED, Axis, Labels, listed
from .._input.options import one_of
from . import frames, moving
from .report import MOST_ROWS, Grid, Summary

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


def by_variable(
    title: str, names: Sequence[Hashable], matrix: Any, prefix: str, sizes: Any = None, **more: Any
) -> Grid:
    """Of many variables, it shows each component's largest in turn, or the largest by `sizes`."""
    p = len(names)
    shown = np.nan_to_num(matrix[:, :_MOST_COMPONENTS])
    chosen = np.arange(p)
    if p > MOST_ROWS:
        ranked = np.argsort(-abs(shown if sizes is None else sizes[:, None]), axis=0, kind="stable")
        chosen = np.array(list(dict.fromkeys(ranked[:MOST_ROWS].ravel().tolist()))[:MOST_ROWS])
        chosen = (
            chosen[np.argsort(abs(shown[chosen]).argmax(axis=1), kind="stable")]
            if sizes is None
            else chosen
        )
    grid = by_component(title, [names[i] for i in chosen.tolist()], matrix[chosen], prefix)
    cut = f" (the {MOST_ROWS} largest of {p} variables)" * (p > MOST_ROWS)
    columns = {**grid.columns, **{header: column[chosen] for header, column in more.items()}}
    return grid._replace(title=grid.title + cut, columns=columns)


class Along(NamedTuple):
    """What the first axis of a field runs over."""

    kind: str  # "sample", "variable", "component", ...
    axis: Axis | None
    labels: Labels = UNLABELLED  # of the input that it belongs to

    @classmethod
    def rows(cls, labels: Labels) -> "Along":
        return cls("sample", labels.rows, labels)

    @classmethod
    def columns(cls, labels: Labels) -> "Along":
        return cls("variable", labels.columns, labels)

    @classmethod
    def components(cls, prefix: str, count: int) -> "Along":
        return cls("component", Axis(tuple(numbered(prefix, count))))

    def dims(self) -> dict[Hashable, Axis | None]:
        dimensions = self.labels.dimensions
        names = self.axis.names if self.axis else ()
        if dimensions is None:
            return {names[0] if len(names) == 1 and names[0] else self.kind: self.axis}
        if self.kind == "sample":
            return {dimensions.sample: self.axis}
        return dict(zip(dimensions.variables, dimensions.axes, strict=True)) or {self.kind: None}


class Layout(NamedTuple):
    prefix: str  # of the components' names
    labels: Labels  # the input's
    fields: Mapping[str, Along]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result(PublicRecord):
    """The base of the results of an analysis."""

    def _heading(self) -> str:
        """The sizes, for `repr`. It may use shapes but not values, which may be traced."""
        raise NotImplementedError

    def _sections(self) -> list[str | Grid]:
        """The summary of one fit that is held in NumPy."""
        raise NotImplementedError

    def _layout(self) -> Layout:
        """The fields that can be labelled, and how."""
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

    @entry
    def to(self, like: Array) -> Any:
        """The same result in the library, on the device and in the float type of the array `like`.

        For half precision that is float32, and for integers the library's default float.
        """
        return moving.moved(self, moving.zero_like(like))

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

    def _labelled(self, field: str) -> tuple[Any, Along, list[str] | None]:
        """A field's values, its rows, and the names of its columns if it has them."""
        prefix, _, fields = self._layout()
        if not isinstance(field, str) or field not in fields:
            given = repr(field) if isinstance(field, str) else f"a {type(field).__name__}"
            raise ValueError(f"field must be one of {listed(list(fields), 20)}, not {given}.")
        if (values := getattr(self, field)) is None:
            raise ValueError(f"This result has no {field}: the fit was made without them.")
        if self._batch:
            raise ValueError(f"A frame holds one fit, but this is a batch of shape {self._batch}.")
        return (
            values,
            fields[field],
            numbered(prefix, values.shape[1]) if values.ndim == 2 else None,
        )

    def to_frame(self, field: str, *, library: str | None = None) -> Any:
        """The field of this name, as a labelled data frame.

        The frame is Polars if the input was, else pandas; `library` overrides that. Polars has no
        index, so the rows' names come first, in a column called "label".
        """
        values, along, columns = self._labelled(field)
        library = library or ("polars" if self._layout().labels.library == "polars" else "pandas")
        build = {"pandas": frames.pandas_frame, "polars": frames.polars_frame}
        values = np.atleast_1d(to_host(values))
        return build[one_of(library, "library", list(build))](
            values if columns else values[:, None], along.axis, columns or [field]
        )

    def to_xarray(self, field: str) -> Any:
        """The field of this name, as a `DataArray` on the input's dimensions and coordinates.

        If it has one column a component, its last dimension is "component". Lazy scores stay lazy.
        """
        values, along, columns = self._labelled(field)
        dims = along.dims()
        if columns and "component" in dims:  # a square table of components
            dims = {"from_component": dims["component"]}
        return frames.data_array(values, field, dims, columns, along.labels.dimensions)
