"""Rows put through a fit: their scores, and their distances within and from its subspace."""

from typing import Any, Literal, TypeAlias

from ... import _backend as backend
from ..._backend import Array, compiled, namespace, transpose
from ..._errors import WrongKindError
from ..._input import options
from ..._input.tables import times
from ..._linalg.elementary import divide_where
from ..._tables.chunked import table_of
from ..._tables.table import Table
from . import gaps
from .components import Components

Whiten: TypeAlias = bool | Literal["zca"]


def as_whiten(whiten: Any) -> Whiten:
    if not isinstance(whiten, str):
        return options.flag_or_none(whiten, "whiten")
    if whiten != "zca":
        raise WrongKindError(f'whiten must be True, False or "zca", not {whiten!r}.')
    return "zca"


def whitening_of(fit: Components) -> Array:
    """Give 1 / each component's standard deviation, and 0 for a null one."""
    live = fit._live
    if live is None:
        live = (
            backend.arange(fit._deviations.shape[-1], fit.rank, fit.rank.dtype)
            < fit.rank[..., None]
        )
    return divide_where(live | ~fit.ok[..., None], 1.0, fit._deviations)


def axes_of(fit: Components, whiten: bool) -> Array:
    """Give the matrix (..., p, k) that turns centred rows into scores."""
    axes = fit.eigenvectors / fit.scale[..., None]
    return axes * whitening_of(fit)[..., None, :] if whiten else axes


@compiled
def scores(table: Table, fit: Components, whiten: Whiten) -> Array:
    fit = backend.cast_floats(gaps.without_empty_columns(fit), table.like.dtype)
    found = table.project(fit.mean, fit._mean_error, axes_of(fit, bool(whiten)))
    return (
        times(table_of(table.like, (found,)), transpose(fit.eigenvectors))
        if whiten == "zca"
        else found
    )


@compiled
def affine(fit: Components, whiten: Whiten) -> tuple[Array, Array]:
    fit = gaps.without_empty_columns(fit)
    matrix = axes_of(fit, bool(whiten))
    matrix = matrix @ transpose(fit.eigenvectors) if whiten == "zca" else matrix
    offset = -(fit.mean[..., None, :] @ matrix + fit._mean_error[..., None, :] @ matrix)
    return matrix, offset if fit.ok.ndim else offset[0, :]


def restoring_axes(fit: Components, whiten: bool) -> Array:
    """Give the matrix (..., k, p) that turns scores into centred rows."""
    axes = transpose(fit.eigenvectors * fit.scale[..., None])
    return axes * fit._deviations[..., None] if whiten else axes


@compiled
def restored(table: Table, fit: Components, whiten: Whiten) -> Array:
    fit = backend.cast_floats(fit, table.like.dtype)
    if whiten == "zca":
        table = table_of(table.like, (times(table, gaps.without_empty_columns(fit).eigenvectors),))
    axes = restoring_axes(fit, bool(whiten))
    mean = fit.mean[..., None, :]
    mean_error = fit._mean_error[..., None, :]
    return table.map(lambda z, _: (z @ axes + mean_error) + mean)


@compiled
def hotelling_t2(table: Table, fit: Components) -> Array:
    white = scores(table, fit, True)
    return namespace(white).sum(white * white, axis=-1)


def _standardised(block: Array, fit: Components) -> Array:
    """Finish standardising a block of rows from which the mean has been taken."""
    z = (block - fit._mean_error[..., None, :]) / fit.scale[..., None, :]
    if fit._column_weights is None:
        return z
    return namespace(z).where(fit._column_weights[..., None, :] > 0, z, 0.0)


def _residuals(block: Array, fit: Components) -> Array:
    """Give what the components leave of each row.

    Subtracting squared lengths instead would lose small ones.
    """
    z = _standardised(block, fit)
    return z - (z @ fit.eigenvectors) @ transpose(fit.eigenvectors)


@compiled
def squared_residuals(table: Table, fit: Components) -> Array:
    fit = backend.cast_floats(gaps.without_empty_columns(fit), table.like.dtype)

    def of_block(block: Array, _: None) -> Array:
        return namespace(block).sum(_residuals(block, fit) ** 2, axis=-1, keepdims=True)

    return table.map(of_block, fit.mean)[..., 0]


@compiled
def contributions(table: Table, fit: Components) -> tuple[Array, Array]:
    """Square z V diag(l)^(-1/2) V' (Qin, Valle and Piovoso, 2001), and z - z V V'."""
    fit = backend.cast_floats(gaps.without_empty_columns(fit), table.like.dtype)
    axes = fit.eigenvectors
    whitening = axes * whitening_of(fit)[..., None, :]
    return (
        table.map(
            lambda z, _: (_standardised(z, fit) @ whitening @ transpose(axes)) ** 2, fit.mean
        ),
        table.map(lambda z, _: _residuals(z, fit) ** 2, fit.mean),
    )
