"""NAG's G03AAF, G03ADF and G03FAF."""

from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np

from .. import _backend as backend
from .._backend import Array, cast, entry, epsilon, namespace
from .._cca.interface import cca
from .._fitting.checks import Checks, Fault
from .._fitting.diagnosis import Given
from .._fitting.running import settled
from .._input import arrays, dissimilarities, options, tables, values
from .._input.arrays import Argument
from .._linalg.elementary import safe_divisor, safe_sqrt
from .._pca.interface import pca
from .._pcoa.fit import pcoa
from .._tables.table import Table


class G03AA(NamedTuple):
    e: Array
    p: Array
    v: Array
    s: Array


class G03AD(NamedTuple):
    e: Array
    ncv: Array
    cvx: Array
    cvy: Array


class G03FA(NamedTuple):
    x: Array
    eval: Array


def _letter(value: Any, name: str, allowed: Sequence[str]) -> str:
    return options.one_of(value.upper() if isinstance(value, str) else value, name, allowed)


def _selector(selector: Any, name: str, columns: int) -> Any:
    marks = np.asarray(selector)
    if marks.shape != (columns,) or marks.dtype.kind not in "biuf" or np.isnan(marks).any():
        raise ValueError(f"{name} must hold one number for each of the {columns} columns.")
    return marks.astype(float)


def _take(x: Array, chosen: Any) -> Array:
    return namespace(x).take(x, backend.index_array(np.flatnonzero(chosen), x), axis=-1)


def _data(x: Any, name: str, weights: Any) -> tuple[Argument, Table, Array]:
    argument = arrays.as_matrix(x, name)
    table = tables.as_table(argument, weights=weights)
    return (
        argument,
        table,
        cast(backend.library(table.parts[0]).in_memory(table.parts[0]), table.like.dtype),
    )


def _with_rows_for(p: int, x: Array, weights: Array | None) -> tuple[Array, Array | None]:
    """Add rows of weight 0, so that few rows of large weight still give p components."""
    xp = namespace(x)
    *batch, n, _ = x.shape
    if weights is None or n > p:
        return x, weights
    spare = backend.zeros((*batch, p + 1 - n, p), x)
    return xp.concat([x, spare], axis=-2), xp.concat([weights, spare[..., 0]], axis=-1)


def _checks(argument: Argument, table: Table, used: Any) -> tuple[Checks, Given]:
    """Note NAG's conditions on data. Bad values are named by their place in the whole array."""
    checks = Checks()
    *batch, n, _ = table.shape
    variables = int(used.sum())

    def refuse_values() -> None:
        visible = np.where(used, backend.to_host(argument.values), 0.0)
        values.refuse_weights(table.weights)
        values.refuse_non_finite(argument._replace(values=visible), table.weights)

    def refuse_few(few: Any) -> NoReturn:
        refuse_values()
        raise ValueError(
            f"There are {values.count_of(table)[values.first_true(few)]:g} effective observations "
            f"(the sum of the weights), but {variables} variables need at least {variables + 1}."
        )

    if table.weights is not None:
        count = namespace(table.like).sum(table.weights, axis=(-2, -1))
        checks.rule_out(Fault.OF_THE_METHOD, count >= variables + 1 - 1e-5)
    elif n <= variables:
        refuse_few(np.ones(batch, bool))
    return checks, Given(refuse_values=refuse_values, explain=refuse_few)


def _require_success(checks: Checks, ok: Array) -> None:
    """Require that a fit succeeded.

    A fit that failed had bad values or, if none is found, did not converge.
    """
    checks.converged(ok, "dense", suspect=Fault.VALUES)


@entry
def g03aa(
    x: Array,
    matrix: str = "V",
    std: str = "E",
    *,
    weights: Array | None = None,
    isx: Sequence[int] | None = None,
    s: Array | None = None,
) -> G03AA:
    """Do NAG's principal component analysis.

    Parameters
    ----------
    x : (..., n, m) array
        One observation a row.
    matrix : one of "V", "C", "S" or "U"
        Analyse the covariances (V), the correlations (C), the covariances of the columns divided by
        sqrt(s) (S), or the centred sums of squares (U).
    std : one of "S", "U", "Z" or "E"
        Give the scores a sum of squares of 1 (S), one that equals the eigenvalue (U), or n - 1
        times those (Z, E).
    weights : (..., n) array, optional
        Frequencies. A row of weight 0 takes no part, even if it holds NaN.
    isx : m ints, optional
        The p columns with an entry above 0 are analysed. By default all are.
    s : (..., m) array, optional
        The squared divisors, for `matrix="S"`.

    Returns
    -------
    G03AA
        Its `e` (p, 6) holds each eigenvalue, proportion, cumulative proportion, chi-square, degrees
        of freedom and significance. `p` (p, p) holds the axes, and `v` (n, p) the scores. For C,
        `s` (m) holds the variances of the chosen columns; otherwise it is as it was given.

    See Also
    --------
    pca : Principal components of a table.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.classic.g03aa([[2.0, 0], [0, 1], [-2, 0], [0, -1]]).e[:, 1].round(6)
    array([0.8, 0.2])
    """
    matrix = _letter(matrix, "matrix", "VCSU")
    std = _letter(std, "std", "SUZE")
    argument, table, data = _data(x, "x", weights)
    xp = namespace(data)
    *batch, _, m = data.shape
    used = np.ones(m, bool) if isx is None else _selector(isx, "isx", m) > 0
    p = int(used.sum())
    if p == 0:
        raise ValueError("isx selects no column: give at least one entry above 0.")
    if matrix == "S" and s is None:
        raise ValueError('matrix="S" needs s, with one positive number for each column of x.')
    given = None if s is None else tables.as_column_values(s, "s", argument, table)
    checks, passed = _checks(argument, table, used)
    scale: Any = matrix == "C"
    if matrix == "S":
        divisors = _take(given, used)
        good = (divisors > 0) & (divisors < xp.inf)
        rule = "s must be positive and finite for every chosen column{member}."
        checks.require(xp.all(good, axis=-1), rule)
        scale = xp.sqrt(xp.where(good, divisors, 1.0))

    chosen = _take(data, used)
    w = None if table.weights is None else table.weights[..., 0]
    padded, padded_weights = _with_rows_for(p, chosen, w)
    fit = pca(padded, scale=scale, weights=padded_weights, scores=False, check=False)
    _require_success(checks, fit.ok)
    checks.require(
        fit.proportion[..., 0] != 0,
        "Every chosen variable is constant{member}, so all singular values are 0.",
    )

    df = fit.n_observations[..., None] - 1
    scores = fit.transform(chosen, whiten=std in "SZ", check=False)
    if w is not None:
        scores = xp.where(w[..., None] > 0, scores * safe_sqrt(w)[..., None], 0.0)
    # Whitened scores are V sqrt(n - 1); plain ones are V L sqrt(n - 1), or V L for matrix U.
    power = -0.5 * (std in "SU") + 0.5 * (matrix == "U" and std in "UE")
    test = fit.test()
    last = backend.zeros((*batch, 1), data)
    significance = xp.zeros_like(test.df) if matrix == "C" else test.pvalue
    columns = [
        fit.eigenvalues * df if matrix == "U" else fit.eigenvalues,
        fit.proportion,
        fit.cumulative_proportion,
        *(xp.concat([c, last], axis=-1) for c in (test.statistic, test.df, significance)),
    ]
    if matrix == "C":
        # A constant column has divisor 1, and shows itself by correlating with nothing.
        variances = xp.where(xp.any(fit.correlations != 0, axis=-1), fit.scale**2, 0.0)
        spread = xp.take(
            variances, backend.index_array(np.maximum(used.cumsum() - 1, 0), data), axis=-1
        )
        others = xp.zeros_like(spread) if given is None else given
        given = xp.where(backend.constant(used, data, xp.bool), spread, others)
    outputs = G03AA(
        xp.stack(columns, axis=-1), fit.eigenvectors, scores * df[..., None] ** power, given
    )
    return settled(checks, outputs, passed)


@entry
def g03ad(z: Array, isz: Sequence[int], *, weights: Array | None = None, tol: float = 0.0) -> G03AD:
    """Do NAG's canonical correlation analysis.

    Parameters
    ----------
    z : (..., n, m) array
        One observation a row.
    isz : m ints
        The columns with an entry above 0 are x, and those with one below 0 are y.
    weights : (..., n) array, optional
        Frequencies. A row of weight 0 takes no part, even if it holds NaN.
    tol : float
        The share of the largest singular value below which a set's rank is lost. Below eps, the
        root of eps is used.

    Returns
    -------
    G03AD
        Its `e` (min(nx, ny), 6) holds each correlation, eigenvalue, proportion, chi-square, degrees
        of freedom and significance. `ncv` is the smaller rank, and `cvx` and `cvy` are the
        coefficients. Everything past `ncv` is zero.

    See Also
    --------
    cca : Canonical correlations between two tables.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.classic.g03ad([[1.0, 2], [2, 1], [3, 4], [4, 3], [5, 5]], [1, -1]).e[:, 0].round(6)
    array([0.8])
    """
    argument, table, data = _data(z, "z", weights)
    xp = namespace(data)
    marks = _selector(isz, "isz", data.shape[-1])
    for name, chosen, sign in (("x", marks > 0, "positive"), ("y", marks < 0, "negative")):
        if not chosen.any():
            raise ValueError(f"isz marks no {name} variable: give at least one {sign} entry.")
    tol = options.number_in(tol, "tol", 0)
    checks, passed = _checks(argument, table, marks != 0)
    fit = cca(
        _take(data, marks > 0),
        _take(data, marks < 0),
        weights=None if table.weights is None else table.weights[..., 0],
        tol=tol if tol >= epsilon(data) else epsilon(data) ** 0.5,
        scores=False,
        check=False,
    )
    ncv = xp.minimum(fit.x_rank, fit.y_rank)
    _require_success(checks, fit.ok)
    checks.require(ncv > 0, "The x or the y variables have rank 0{member}: all are constant.")
    checks.require(
        fit.correlations[..., 0] != 1,
        "A canonical correlation is 1{member}: a combination of x equals one of y.",
    )
    test = fit.test()
    significance = xp.where(test.df > 0, test.pvalue, 0.0)
    columns = [fit.correlations, fit.eigenvalues, fit.proportion, test.statistic, test.df]
    e = xp.stack([*columns, significance], axis=-1)
    return settled(checks, G03AD(e, ncv, fit.x_coefficients, fit.y_coefficients), passed)


@entry
def g03fa(d: Array, ndim: int, *, roots: str = "largest") -> G03FA:
    """Find NAG's principal coordinates.

    Parameters
    ----------
    d : (..., n (n - 1) / 2) array
        The distances, packed as d21, d31, d32, d41 and so on.
    ndim : int
        How many axes to keep.
    roots : one of "largest" or "all"
        Give the `ndim` largest eigenvalues, or all n.

    Returns
    -------
    G03FA
        Its `x` (n, ndim) holds the coordinates, and `eval` the eigenvalues, each divided by their
        trace.

    See Also
    --------
    pcoa : A map of points from their distances.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.classic.g03fa([1.0, 3.0, 2.0], 1).eval.round(6)  # Three points on a line.
    array([1.])
    """
    roots = _letter(roots, "roots", ("LARGEST", "ALL", "L", "A"))
    argument = arrays.as_argument(d, "d")
    if argument.values.ndim == 0:
        raise ValueError("d must be a vector of distances, packed by rows, not a single number.")
    packed = arrays.floating(argument)
    xp = namespace(packed)
    n = dissimilarities.points_in(packed.shape[-1], "d")
    ndim = options.count_up_to(
        options.whole_number(ndim, "ndim"), "ndim", n - 1, f"d has {n} points"
    )
    good = (packed >= 0) & (packed < xp.inf)
    unit = safe_divisor(
        backend.detach(xp.max(packed, axis=-1, keepdims=True))
    )  # `eval` has no unit
    square = dissimilarities.unpacked(packed / unit, n, by_lower_rows=True)
    fit = pcoa(square, ndim, spectrum=roots[0] == "A", check=False)

    checks = Checks()
    _require_success(checks, xp.all(good, axis=-1) & fit.ok)
    checks.require(
        xp.any(fit.coordinates[..., -1] != 0, axis=-1),
        f"Fewer than ndim={ndim} eigenvalues are positive{{member}}. Lower ndim.",
    )
    shares = fit.proportion
    if fit.spectrum is not None:
        shares = fit.spectrum / xp.sum(fit.spectrum, axis=-1, keepdims=True)
    rule = "a distance must be finite and not negative"
    passed = Given(refuse_values=lambda: values.refuse_unless(good, packed, "d", rule))
    return settled(checks, G03FA(fit.coordinates * unit[..., None], shares), passed)
