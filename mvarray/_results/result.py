"""What every result can do: describe itself, and turn a field into a data frame."""

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from .. import _backend as backend
from .._backend import Array, PublicRecord, Record, entry, map_arrays, to_host
from .._input.labels import UNLABELLED, Axis, Labels, listed
from .._input.options import flag, number_in, one_of
from . import frames, moving
from .loadings import MOST_COMPONENTS, Loadings, Section
from .report import Grid, Summary

R = TypeVar("R", bound=Record)

_MOST_MEMBERS = 5


def to_numpy(result: R) -> R:
    """Copy a result to NumPy, on the host.

    Parameters
    ----------
    result : result or Moments
        Its arrays may lie in any library, and on any device.

    Returns
    -------
    result or Moments
        The same, with NumPy's arrays.

    See Also
    --------
    save : Write a result to a file.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> x = np.random.default_rng(0).normal(size=(60, 4)) * [4, 3, 2, 1]
    >>> type(mv.to_numpy(mv.pca(x)).eigenvalues)
    <class 'numpy.ndarray'>
    """
    if not isinstance(result, Record):
        raise TypeError(f"to_numpy takes a result of mvarray, not {type(result).__name__}.")
    return map_arrays(lambda x: np.array(to_host(x)), result)


def on_host(result: Any) -> Any:
    """Give a result in NumPy without copying it, for tables and plots."""
    return map_arrays(to_host, result._as_arrays())


def numbered(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{i + 1}" for i in range(count)]


def names_along(axis: Axis | None, count: int, prefix: str) -> Sequence[Hashable]:
    return [f"{prefix}{i}" for i in range(count)] if axis is None else axis.values


def by_component(title: str, rows: Sequence[Hashable], matrix: Any, prefix: str) -> Grid:
    """Tabulate the first few columns of a matrix that has one for each component."""
    k = matrix.shape[-1]
    cut = f", first {MOST_COMPONENTS} of {k}" * (k > MOST_COMPONENTS)
    names = numbered(prefix, min(k, MOST_COMPONENTS))
    return Grid(title + cut, rows, {name: matrix[:, i] for i, name in enumerate(names)})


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


class MainTable(NamedTuple):
    """A result's main table, in which a column that is too short has gaps at the end."""

    rows: Axis | None
    columns: Mapping[str, Any]

    def matrix(self) -> Any:
        columns = [np.atleast_1d(np.asarray(column)) for column in self.columns.values()]
        height = len(self.rows.values) if self.rows else len(columns[0])
        matrix = np.full((height, len(columns)), np.nan, np.result_type(np.float32, *columns))
        for place, column in enumerate(columns):
            matrix[: len(column), place] = column
        return matrix


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result(PublicRecord):
    """The base of the results of an analysis."""

    def _heading(self) -> str:
        """Describe the sizes, for `repr`.

        This may use shapes but not values, which may be traced.
        """
        raise NotImplementedError

    def _sections(self) -> list[Section]:
        """Give the summary of one fit that is held in NumPy."""
        raise NotImplementedError

    def _layout(self) -> Layout:
        """Say which fields can be labelled, and how."""
        raise NotImplementedError

    def _table(self) -> MainTable:
        """Give the main table of one fit that is held in NumPy."""
        raise NotImplementedError

    def _side_by_side(self, *fields: str) -> MainTable:
        """Make a main table of those of these fields that the result has."""
        columns = {name: getattr(self, name) for name in fields if getattr(self, name) is not None}
        return MainTable(self._layout().fields[fields[0]].axis, columns)

    def _as_arrays(self) -> "Result":
        """Give the result with arrays for any fields that were asked for as frames."""
        return self

    def _require_one_fit(self) -> None:
        if self._batch:
            raise ValueError(
                f"A frame holds one fit, but this is a batch of shape {self._batch}. Pick one with "
                "member()."
            )

    @property
    def _batch(self) -> tuple[int, ...]:
        return tuple(getattr(self, "ok").shape)  # noqa: B009

    def __repr__(self) -> str:
        try:
            batch = f", batch={self._batch}" * bool(self._batch)
            return f"{type(self).__name__}({self._heading()}{batch})"
        except (AttributeError, IndexError, ValueError):  # JAX rebuilds pytrees around any leaves.
            return f"{type(self).__name__}(...)"

    @entry
    def to(self, like: Array) -> Any:
        """Move the result to another library, device or float type.

        For half precision the type is float32, and for integers it is the library's default float.

        Parameters
        ----------
        like : array
            Any array of the wanted library, device and float type. On PyTorch it may also be a
            device or a type, such as "cuda" or `torch.float64`.

        Returns
        -------
        result
            A copy in that place.
        """
        result = self._as_arrays()
        floats = (a for a in backend.arrays_in(result) if moving.is_floating(a))
        return moving.moved(result, moving.zero_like(like, next(floats)))

    @entry
    def member(self, index: Any) -> Self:
        """Take one member of a batch, or a smaller batch.

        Parameters
        ----------
        index : int, slice, array or tuple of those
            As for an array of the batch's shape.

        Returns
        -------
        result
            A result of the same kind.
        """
        return moving.member(self, vars(self)["ok"], index)

    def summary(self, cutoff: float = 0, sort: bool = False) -> Summary:
        """Give the statistician's tables, which print as text and show as HTML in a notebook.

        Parameters
        ----------
        cutoff : float
            In a table of variables on components, entries whose size is below this are left blank.
        sort : bool
            In such a table, group the variables by the component on which each is largest.

        Returns
        -------
        Summary
            The tables, and the notes that go with them.
        """
        how = number_in(cutoff, "cutoff", 0), flag(sort, "sort")
        host = on_host(self)
        sections: list[Section] = []
        members = list(np.ndindex(self._batch))
        for member in members[:_MOST_MEMBERS]:
            fit = map_arrays(lambda a, at=member: np.asarray(a[at]), host)
            if member:
                sections.append(f"Batch member {', '.join(map(str, member))}")
            failed = "No result: the input was bad, or the solver did not converge (ok is False)."
            sections += fit._sections() if vars(fit)["ok"] else [failed]
        if len(members) > _MOST_MEMBERS:
            sections.append(f"And {len(members) - _MOST_MEMBERS} more batch members.")
        return Summary([s.grid(*how) if isinstance(s, Loadings) else s for s in sections])

    def _labelled(self, field: str) -> tuple[Any, Along, Any]:
        """Give a field's values, its rows, and the names of its columns if it has them."""
        prefix, _, fields = self._layout()
        if not isinstance(field, str) or field not in fields:
            given = repr(field) if isinstance(field, str) else f"a {type(field).__name__}"
            raise ValueError(f"field must be one of {listed(list(fields), 20)}, not {given}.")
        if (values := getattr(self, field)) is None:
            raise ValueError(
                f"This result has no {field}: the fit was made without them, or was saved by a "
                "release that lacked them. Fit it again."
            )
        self._require_one_fit()
        return (
            values,
            fields[field],
            numbered(prefix, values.shape[1]) if values.ndim == 2 else None,
        )

    def to_frame(self, field: str | None = None, *, library: str | None = None) -> Any:
        """Give a field, or the main table, as a labelled data frame.

        Polars has no index, so there the rows' names come first, in a column called "label".

        Parameters
        ----------
        field : str, optional
            The name of a field, such as "loadings". By default the main table is given.
        library : "pandas" or "polars", optional
            The kind of frame. By default it is Polars if the input was, and else pandas.

        Returns
        -------
        DataFrame
            The table, with its labels.
        """
        if field is None:
            self._require_one_fit()
            return self._as_frame(self._main_fields()._table(), library)
        values, along, names = self._labelled(field)
        values = np.atleast_1d(to_host(values))
        values = values[:, None] if names is None else values
        return self._frame(values, along.axis, [field] if names is None else names, library)

    def _as_frame(self, table: MainTable, library: str | None) -> Any:
        return self._frame(table.matrix(), table.rows, list(table.columns), library)

    def _frame(self, values: Any, rows: Axis | None, columns: Any, library: str | None) -> Any:
        library = library or ("polars" if self._layout().labels.library == "polars" else "pandas")
        build = {"pandas": frames.pandas_frame, "polars": frames.polars_frame}
        return build[one_of(library, "library", list(build))](values, rows, columns)

    def _main_fields(self) -> "Result":
        """Give the fields on the host, but for lazy scores, which no table needs."""
        return map_arrays(lambda a: a if backend.library(a).is_lazy else to_host(a), self)

    def to_xarray(self, field: str) -> Any:
        """Give a field on the input's dimensions and coordinates.

        Lazy scores stay lazy.

        Parameters
        ----------
        field : str
            The name of a field, such as "loadings".

        Returns
        -------
        DataArray
            If the field has one column a component, its last dimension is "component".
        """
        values, along, columns = self._labelled(field)
        dims = along.dims()
        if columns and "component" in dims:  # This is a square table of components.
            dims = {"from_component": dims["component"]}
        return frames.data_array(values, field, dims, columns, along.labels.dimensions)
