"""Means and covariances of data that arrives in pieces."""

import dataclasses
from collections.abc import Hashable
from typing import Any, Generic, overload

import numpy as np

from .. import _backend as backend
from .._backend import STATIC, Array, ArrayT, Data, InputT, Record, compiled, entry, namespace
from .._errors import warn
from .._fitting import size
from .._fitting.checks import Checks, Fault
from .._fitting.diagnosis import Given
from .._fitting.running import nan_where_failed, run_fit, settled
from .._input import arrays, options, scalars, tables
from .._input.labels import UNLABELLED, Labels, listed
from .._linalg.elementary import at_least, safe_divisor, scaled_both_ways
from .._results import moving
from .._results.one_row import as_table_of_one, is_row
from .._tables import first_pass
from .._tables.column_stats import ColumnStats, decayed, merge
from .._tables.table import Table


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Moments(Record, Generic[ArrayT]):
    """The count, mean and covariance of the rows seen so far.

    A state never changes: `update` and `merge` return new ones. Its size is fixed, so it can be
    the carry of `jax.lax.scan`. `pca_from_covariance` and `cca_from_covariance` take it. One pass
    has a cross-product's accuracy: an eigenvalue is good to about eps times the largest.

    Examples
    --------
    >>> import mvarray as mv
    >>> state = mv.Moments.of([[0.0, 1.0], [2.0, 1.0]]).update([[4.0, 4.0]])
    >>> state.mean
    array([2., 2.])
    """

    _stats: ColumnStats
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)
    _epsilons: Array = None  # (..., p): each column's as it was stored, or 0 if not the coarser
    _forgotten: Array = None  # the weighted mean of 1 less each row's accumulated decay

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        vars(self).update(vars(completed(self)))

    @classmethod
    @entry
    def of(
        cls,
        chunk: Data[InputT],
        weights: Array | None = None,
        *,
        sample_dim: Hashable = None,
        check: bool = True,
    ) -> "Moments[InputT]":
        """Start a state from a first chunk of rows.

        Parameters
        ----------
        chunk : (..., n, p) array, sparse matrix, data frame or field
            The rows, of which there may be none. Later chunks are read as this one was.
        weights : (..., n) array, optional
            Frequencies. A row of weight 0 takes no part, even if it holds NaN.
        sample_dim : str, optional
            For an xarray field, the dimension of the observations. All others hold the variables.
        check : bool
            Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.

        Returns
        -------
        Moments
            The count, means and cross-products of the rows.
        """
        data = arrays.as_matrix(chunk, "chunk", lazy=True, allow_sparse=True, sample_dim=sample_dim)
        table = tables.as_table(data, weights=weights)
        labels = _of_variables(data.labels)
        _require_room(table)
        state = run_fit(_fit, table, check=check, given=Given(table, [data]))
        return backend.replace(state, _labels=labels)

    @backend.entry_in_graph("check")
    def update(
        self,
        chunk: Array,
        weights: Array | None = None,
        *,
        decay: float | Array = 1.0,
        sample_dim: Hashable = None,
        check: bool = True,
    ) -> "Moments[ArrayT]":
        """Add a chunk of rows.

        Parameters
        ----------
        chunk : (..., n, p) array, sparse matrix, data frame or field
            The rows, with the columns of the first chunk. A vector (p,) is one row.
        weights : (..., n) array, optional
            Frequencies. A row of weight 0 takes no part, even if it holds NaN.
        decay : float from 0 to 1, or an array with no axes
            The weight of all earlier rows is first multiplied by this. The covariance's divisor
            allows for that, and so stays unbiased.
        sample_dim : str, optional
            For an xarray field, the dimension of the observations. All others hold the variables.
        check : bool
            Raise for bad values. If False, they make the state NaN, and nothing is read from the
            device.

        Returns
        -------
        Moments
            The new state. No state is ever changed.
        """
        data, table = tables.as_new_rows(
            as_table_of_one(chunk) if is_row(chunk) else chunk,
            "chunk",
            self._stats.mean,
            self._labels,
            lazy=True,
            allow_sparse=True,
            sample_dim=sample_dim,
        )
        if self._stats.mean.ndim == 1 and (shape := table.shape)[:-2]:
            warn(
                f"chunk has shape {shape}, so this state becomes a batch of {shape[:-2]} states. "
                f"To add all its rows to one, pass chunk.reshape(-1, {shape[-1]}). For a batch, "
                "start from a state that has those batch axes."
            )
        table = tables.as_table(data, weights=weights, like=table.like)
        mine = backend.cast_floats((self._stats, self._epsilons, self._forgotten), table.like.dtype)
        _require_room(table)
        with backend.reading(options.flag(check, "check")):
            stats, epsilons, forgotten, is_finite = _updated(
                table, *mine, _as_decay(decay, table.like)
            )
            if check:
                checks = Checks()
                checks.rule_out(Fault.VALUES, is_finite)
                settled(checks, (), Given(table, [data]))
        labels = self._labels if self._labels.columns else _of_variables(data.labels)
        return Moments(stats, labels if labels.columns else self._labels, epsilons, forgotten)

    @entry
    def merge(self, other: "Moments") -> "Moments[ArrayT]":
        """Join the rows of two states.

        Parameters
        ----------
        other : Moments
            The state of other rows, with the same columns.

        Returns
        -------
        Moments
            The new state. No state is ever changed.

        References
        ----------
        .. [1] Chan, T. F., Golub, G. H. and LeVeque, R. J. (1983). Algorithms for computing the
           sample variance: analysis and recommendations. The American Statistician 37.
        """
        if not isinstance(other, Moments):
            raise TypeError(f"other must be Moments, not {type(other).__name__}. Use update().")
        mine = self._stats.mean
        theirs = other._stats.mean
        if mine.shape[-1] != theirs.shape[-1]:
            raise ValueError(
                f"other has {theirs.shape[-1]} columns, but this state has {mine.shape[-1]}."
            )
        names = self._labels.columns
        other_names = other._labels.columns
        if names and other_names and tuple(names.values) != tuple(other_names.values):
            raise ValueError(
                f"other has the columns {listed(other_names.values)}, but this state has "
                f"{listed(names.values)}. Select the same columns in the same order."
            )
        arrays.common_batch(**{"this state": mine.shape[:-1], "other": theirs.shape[:-1]})
        like = arrays.working_type(
            arrays.Argument("this state", mine), arrays.Argument("other", theirs)
        )
        both = (backend.replace(state, _labels=UNLABELLED) for state in (self, other))
        merged = _merged(*backend.cast_floats((*both,), like.dtype))
        return backend.replace(merged, _labels=self._labels if names else other._labels)

    def detach(self) -> "Moments[ArrayT]":
        """Cut the state off from the history of its gradient, as between steps of training.

        Returns
        -------
        Moments
            The same values, as constants.
        """
        return backend.map_arrays(
            lambda array: backend.library(array).derivatives.detach(array), self
        )

    @entry
    def member(self, index: Any) -> "Moments[ArrayT]":
        """Take one member of a batch of states, or a smaller batch.

        Parameters
        ----------
        index : int, slice, array or tuple of those
            As for an array of the batch's shape.

        Returns
        -------
        Moments
            The new state. No state is ever changed.
        """
        return moving.member(self, self._stats.total, index)

    @overload
    def to(self, like: InputT) -> "Moments[InputT]": ...

    @overload
    def to(self, like: object) -> "Moments[ArrayT]": ...

    @entry
    def to(self, like: Any) -> Any:
        """Move the state to another library, device or float type.

        Parameters
        ----------
        like : array
            Any array of the wanted library, device and float type. On PyTorch it may also be a
            device or a type, such as "cuda" or `torch.float64`.

        Returns
        -------
        Moments
            The new state. No state is ever changed.
        """
        zero = moving.zero_like(like, self._stats.mean)
        moved = moving.moved(self, zero)
        if (eps := backend.epsilon(self._stats.mean)) <= backend.epsilon(zero):
            return moved
        # Sums that were made in float32 keep its rounding.
        return backend.replace(moved, _epsilons=at_least(moved._epsilons, eps))

    @property
    def count(self) -> Array:
        """The number of rows, or the sum of their weights."""
        return backend.library(self._stats.total).copy(self._stats.total)

    @property
    @entry
    def mean(self) -> Array:
        """The mean (..., p) of the rows; NaN until one has been seen."""
        xp = namespace(self.count)
        return xp.where(self.count[..., None] > 0, self._stats.mean, xp.nan)

    @property
    @entry
    def covariance(self) -> Array:
        """The covariance matrix (..., p, p); NaN until its divisor is positive.

        The divisor is count - 1. After a decay it is W - W2 / W, where W adds up each row's weight
        times its accumulated decay d, and W2 its weight times d squared.
        """
        xp = namespace(self.count)
        count = self.count[..., None, None]
        divisor = count - (1 - self._forgotten[..., None, None])
        matrix = scaled_both_ways(self._stats.scatter, self._stats.unit)
        return matrix * (count / xp.where(divisor > 0, divisor, xp.nan))

    @property
    @entry
    def ok(self) -> Array:
        """Whether every value that has been seen was good."""
        return self._stats.finite

    def __repr__(self) -> str:
        mean = getattr(self._stats, "mean", None)
        if not getattr(mean, "shape", None):
            return "Moments(...)"
        return f"Moments(variables={self._stats.mean.shape[-1]}, dtype={self._stats.mean.dtype})"


def _of_variables(labels: Labels) -> Labels:
    """Give the labels without those of one chunk's rows."""
    if dimensions := labels.dimensions:
        kept = tuple(c for c in dimensions.coordinates if dimensions.sample not in c.dims)
        dimensions = dataclasses.replace(dimensions, coordinates=kept)
    return dataclasses.replace(labels, rows=None, dimensions=dimensions)


def completed(state: Moments) -> Moments:
    """Give a state of statistics alone, or one of an earlier release, all of its arrays.

    They are arrays, so that a state keeps its tree through `jax.lax.scan` whatever it is given.
    """
    if state._forgotten is not None:
        return state
    mean = state._stats.mean
    epsilons = np.broadcast_to(np.array(state._epsilons or 0.0), mean.shape)
    dtype = f"float{8 * backend.library(mean).itemsize(mean)}"
    added = epsilons.astype(dtype), np.zeros(mean.shape[:-1], dtype)
    epsilons, forgotten = backend.placed(added, mean)
    return backend.replace(state, _epsilons=epsilons, _forgotten=forgotten)


def _fit(checks: Checks, table: Table) -> Moments:
    stats = table.stats(products=True)
    checks.rule_out(Fault.VALUES, stats.finite)
    # Every state has the same shapes.
    error = stats.scatter_error + namespace(table.like).zeros_like(stats.scatter)
    epsilons = backend.zeros(stats.mean.shape, stats.mean)
    if table.epsilons:
        epsilons = epsilons + backend.constant(table.epsilons, epsilons)
    forgotten = backend.zeros(stats.mean.shape[:-1], stats.mean)
    return Moments(stats._replace(scatter_error=error), UNLABELLED, epsilons, forgotten)


def _require_room(table: Table) -> None:
    remedy = "Use mv.pca on the rows themselves, which needs no p x p matrix."
    size.require_room(
        table.like, table.shape, 3 * table.shape[-1] ** 2, "The covariance matrix", remedy
    )


def _as_decay(decay: Any, like: Array) -> tuple[Array, Array] | None:
    """Read the shares that are kept and lost, or give None if nothing is lost.

    A bad traced value gives NaN.
    """
    kept = scalars.as_share(decay, "decay", like)
    if isinstance(kept, float):
        both = backend.full((), kept, like), backend.full((), 1 - kept, like)
        return None if kept == 1 else both
    kept = namespace(kept).where(scalars.is_share(kept), kept, namespace(kept).nan)
    return kept, 1 - kept


@compiled
def _updated(
    table: Table,
    earlier: ColumnStats,
    epsilons: Array,
    forgotten: Array,
    decay: tuple[Array, Array] | None,
) -> tuple[ColumnStats, Array, Array, Array]:
    """Give a state's new arrays, NaN once they are spoilt; and whether the chunk was finite."""
    xp = namespace(table.like)
    n, p = table.shape[-2:]
    if decay is not None:
        kept, lost = decay
        earlier, forgotten = decayed(earlier, kept, lost), lost + kept * forgotten
    # Few rows are a smaller form of their scatter than the matrix is. Their weights' roots have no
    # derivative at 0.
    is_dense = table.is_in_memory and not table.is_sparse
    if is_dense and 0 < n <= p and not backend.is_differentiated((table, earlier)):
        stats, root = first_pass.with_root(table)
    else:
        stats, root = table.stats(products=True), None
    is_finite = stats.finite
    stats = stats._replace(total=xp.where(is_finite, stats.total, xp.nan))
    stats = merge(earlier, stats, root)
    if table.epsilons:
        epsilons = xp.maximum(epsilons, backend.constant(table.epsilons, epsilons))
    forgotten = forgotten * (earlier.total / safe_divisor(stats.total))
    # Indexing makes arrays of NumPy's scalars, so that every state has the same types.
    stats = stats._replace(total=stats.total[...], total_error=stats.total_error[...])
    return stats, xp.broadcast_to(epsilons, stats.mean.shape), forgotten[...], is_finite


@compiled
def _merged(a: Moments, b: Moments) -> Moments:
    """Merge two states. The result is NaN throughout if either is spoilt."""
    stats = merge(a._stats, b._stats)
    forgotten = a._forgotten * a._stats.total + b._forgotten * b._stats.total
    epsilons = namespace(forgotten).maximum(a._epsilons, b._epsilons)
    merged: Moments = Moments(stats, UNLABELLED, epsilons, forgotten / safe_divisor(stats.total))
    return nan_where_failed(stats.finite, merged)
