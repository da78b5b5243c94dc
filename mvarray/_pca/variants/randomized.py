"""An approximate PCA by shifted subspace iteration (Feng, Yu, Xie and Tang, 2024).

A few products with Z'Z turn a random basis toward the leading axes. One more pass then measures
the scores along that basis, and the axes are the directions in it whose scores are uncorrelated.
So every figure of the result is true of its axes, however far those are from the exact ones.
"""

from typing import Any, NamedTuple

import numpy as np

from ... import _backend as backend
from ... import _costs as costs
from ..._backend import Array, Data, InputT, beside, library, namespace, replace, transpose
from ..._fitting import size
from ..._fitting.checks import Checks, refuse_derivatives
from ..._fitting.diagnosis import Given
from ..._fitting.running import run_fit
from ..._fitting.variables import measured, standardise
from ..._input import arrays, matching, options, square
from ..._input.arrays import Argument
from ..._linalg import dense
from ..._linalg.elementary import all_finite, axis_signs, count_true, widened, zero_unless
from ..._linalg.operator import Operator
from ..._linalg.rounding import own_variances, sum_floor, svd_floor
from ..._tables.table import Table
from .. import derived, interface
from ..fit import kept_weights, warn_of_constants
from ..result import PCAResult
from ..settings import PCASettings
from ..solvers.solution import Solution, clear_of_rounding


class _Search(NamedTuple):
    width: int  # of the basis
    iterations: int
    seed: int
    start: Array | None  # (..., p, at most width)


def _iterated(z: Operator, start: Array, iterations: int) -> Array:
    """Turn a basis (..., p, m) toward the leading eigenvectors of the operator."""
    xp = namespace(start)
    basis, _ = dense.orthonormal_basis(start)
    shift = 0.0
    for _ in range(iterations):
        basis, least = dense.orthonormal_basis(z.gram_times(basis) - shift * basis)
        # Up to half the m-th eigenvalue, a shift damps the later ones more than the first m.
        shift = xp.maximum((least[..., None] + shift) / 2, shift)
    return basis


def _fit(checks: Checks, table: Table, settings: PCASettings, search: _Search) -> PCAResult:
    refuse_derivatives(table, "randomized_pca, whose axes are not exact,", "use mv.pca")
    k, center, scale, ddof, *_ = settings
    stats = measured(checks, table, products=False, ddof=ddof)
    start = _start(checks, search, table)
    z, variables = standardise(checks, table, stats, center, scale, ddof)
    warn_of_constants(checks, variables)
    basis = _iterated(z, start, search.iterations)
    xp = namespace(basis)
    m = basis.shape[-1]

    # Correlations need the centred covariances. Any mean is added afterwards, which cannot cancel.
    centred = z if center else table.standardised(stats, z.factors, checks.ok)
    takes_scores = settings.scores and table.weights is None and table.is_in_memory
    found = centred.measure(basis, m, m * takes_scores, variables.size)
    mean_scores = xp.zeros_like(basis[..., :1, :])
    if not center:
        mean_scores = centred.cleared(variables.offset[..., None, :] @ basis)
    covariance = found.covariance + transpose(mean_scores) * mean_scores

    _, deviations, turn = dense.thin_svd(dense.nearly_diagonal_root(covariance))
    variances = deviations * deviations
    kept = turn[..., :k] * axis_signs(basis @ turn[..., :k])
    axes = basis @ kept
    floor = svd_floor(variances)
    of_sums = sum_floor(m, axes) * own_variances(xp.linalg.diagonal(covariance), kept)
    live = clear_of_rounding(variances[..., :k], floor + of_sums, axes, variables.rounding)
    solution = Solution(
        values=variances[..., :k],
        axes=axes,
        found=dense.Spectrum(variances, basis, floor),
        live=live,
        rank=count_true(live),
        scores=None,
        converged=checks.ok,
        solver="randomized",
    )
    scores = None
    if takes_scores:
        scores = _turned(
            found.scores, kept, None if center else mean_scores @ kept * variables.size[..., None]
        )
    elif settings.scores:
        scores = z.times(derived.over(axes, variables.scale))
    return PCAResult(
        **derived.components(solution, variables),
        scores=scores,
        correlations=derived.from_covariances(found.image @ kept, axes, variables.spread),
        ok=checks.ok,
        solver="randomized",
        _matrix="correlation" if scale is True else "covariance",
        _correlation=None,
        _complete=k >= min(table.shape[-2] - center, table.shape[-1]),
        _centred=center,
        _weights=kept_weights(table) if settings.scores else None,
    )


@beside
def _turned(scores: Array, turn: Array, means: Array | None) -> Array:
    return scores @ turn if means is None else scores @ turn + means


def _start(checks: Checks, search: _Search, table: Table) -> Array:
    """Give a random basis, with any given axes in place of its first columns that are not 0."""
    *batch, _, p = table.shape
    xp = namespace(table.home)
    draws = np.random.default_rng(search.seed).standard_normal((p, search.width), np.float32)
    random = xp.broadcast_to(backend.constant(draws, table.home), (*batch, *draws.shape))
    if search.start is None:
        return random
    given = backend.detach(search.start)
    checks.require(
        all_finite(given, 2),
        "start holds NaN or inf{member}, as the axes of a failed fit do. Leave it out.",
    )
    given = widened(zero_unless(checks.ok, given), search.width)
    return xp.where(xp.any(given != 0, axis=-2, keepdims=True), given, random)


def _as_start(start: Any, data: Argument, table: Table) -> Array:
    """Read an earlier fit's axes, and match them to the table's columns."""
    if isinstance(start, PCAResult):
        given, names = Argument("start", start.eigenvectors), start._labels.columns
    else:
        given = arrays.as_matrix(start, "start", vector=True)
        names = given.labels.rows
    *batch, _, p = table.shape
    shape = tuple(given.values.shape)
    if shape[-2] != p or arrays.common_batch(start=shape[:-2], x=(*batch,)) != (*batch,):
        raise ValueError(
            f"start must hold an axis a column, with a row for each of the {p} columns of x, but "
            f"has shape {shape}."
            + " Transpose it." * (shape[-1] == p != shape[-2])
            + " Pass a fit of the same variables, or leave it out." * (shape[-1] != p)
        )
    if not backend.is_numpy(given.values):
        arrays.require_same_place(data, given)
    axes = arrays.floating(given, table.like)
    if names and data.labels.columns:
        order = matching.positions(names.values, data.labels.columns, "start", "column of x")
        if order is not None:
            axes = namespace(axes).take(axes, backend.index_array(order, axes), axis=-2)
    return arrays.with_batch(axes, (*batch,))


@backend.entry_in_graph("check")
def randomized_pca(
    x: Data[InputT],
    /,
    n_components: int,
    *,
    iterations: int = 3,
    oversample: int = 10,
    start: Any = None,
    seed: int = 0,
    center: bool = True,
    scale: bool | Array = False,
    weights: Array | None = None,
    scores: bool = True,
    check: bool = True,
) -> PCAResult[InputT]:
    """Approximate the first principal components, in a fixed number of passes over the rows.

    The axes are orthonormal, and their scores are uncorrelated. The eigenvalues are those scores'
    true variances, so they are never above the exact ones. Derivatives are refused.

    Parameters
    ----------
    x : (..., n, p) array, sparse matrix or data frame
        One observation a row. It is never copied, widened or centred whole.
    n_components : int
        How many components to find.
    iterations : int
        How many passes improve the axes. Two more passes are always made.
    oversample : int
        How many spare axes to carry. More give less error.
    start : PCAResult, or (..., p, any) array, optional
        An earlier fit of the same variables, or its axes. From a near one, one iteration may do.
    seed : int
        The same seed gives the same random start on every backend.
    center : bool
        Subtract the column means.
    scale : bool or (..., p) array
        Divide the columns by their standard deviations, or by these positive numbers.
    weights : (..., n) array, optional
        Frequencies. A row of weight 0 takes no part, even if it holds NaN.
    scores : bool
        Also project the rows.
    check : bool
        Raise for bad values. If False, they give NaN, and nothing is read from the device.

    Returns
    -------
    PCAResult
        Its `solver` is "randomized". Its tests and standard errors are refused.

    See Also
    --------
    pca : The exact principal components.

    References
    ----------
    .. [1] Halko, N., Martinsson, P. G. and Tropp, J. A. (2011). Finding structure with randomness.
       SIAM Review 53.
    .. [2] Feng, X., Yu, W., Xie, Y. and Tang, J. (2024). Algorithm 1043: faster randomized SVD with
       dynamic shifts. ACM Transactions on Mathematical Software 50.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> x = np.random.default_rng(0).normal(size=(500, 80)) / np.arange(1, 81)
    >>> fit = mv.randomized_pca(x, 3)
    >>> np.allclose(fit.eigenvalues, mv.pca(x, 3).eigenvalues)
    True
    """
    options.whole_number(n_components, "n_components")
    how = center, scale, weights, None, 1, scores, "raise", None
    data, table, settings, _ = interface.read(x, n_components, *how)
    n, p = table.shape[-2:]
    width = min(settings.k + options.at_least(oversample, "oversample", 0), n, p)
    search = _Search(
        width,
        options.at_least(iterations, "iterations", 0),
        options.at_least(seed, "seed", 0),
        None if start is None else _as_start(start, data, table),
    )
    entries = (10 * p + 2 * n * settings.scores) * width
    size.require_room(table.like, table.shape, entries, "A randomized PCA", "Use fewer components.")
    if options.flag(check, "check"):
        square.warn_if_not_variables(data)
    given = Given(table, [data], scale=settings.scale)
    passes = (search.iterations + 1) * table.product_cost(width)
    algebra = costs.EIGH * (search.iterations + 1) * p * width * width
    with backend.reading(check), backend.one_kind_of_threads(passes, algebra):
        is_hostable = len(table.shape) == 2 and (
            n >= p or library(table.like).uses_host_memory(table.like)
        )
        result = run_fit(
            _fit, table, settings, search, check=check, given=given, is_hostable=is_hostable
        )
    return replace(result, _labels=data.labels)
