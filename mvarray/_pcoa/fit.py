"""Principal coordinates: classical scaling of a distance matrix."""

from collections.abc import Hashable
from typing import Literal, NamedTuple

from .. import _backend as backend
from .. import _costs as costs
from .._backend import Array, Data, InputT, entry, is_numpy, library, namespace, replace
from .._distances import domain, matrix
from .._distances.entries import Entries
from .._distances.matrix import MetricName
from .._distances.metrics import EMBEDDINGS
from .._errors import warn
from .._fitting.checks import Checks, Fault
from .._fitting.diagnosis import Given
from .._fitting.running import run_fit
from .._input import arrays, dissimilarities, options, tables, values
from .._input.arrays import Argument
from .._linalg.elementary import at_least, divide_where, safe_divisor, safe_sqrt
from .._linalg.rounding import formula_rounding
from .._pca.solvers import choice
from .._results.moving import copied
from .._tables.table import Table
from . import of_rows
from .corrections import cailliez, lingoes
from .double_centred import DoubleCentred
from .result import PCoAResult, Space
from .solvers import Solver, choose_solver, has_room_for_eigh


class _PCoASettings(NamedTuple):
    k: int
    correction: str | None
    spectrum: bool
    may_store: bool
    solver: str


def _fit(checks: Checks, d: Table, settings: _PCoASettings) -> PCoAResult:
    """Find the coordinates: B's leading eigenvectors, scaled to have B as their cross-product."""
    xp = namespace(d.home)
    n = d.shape[-1]
    solver = choose_solver(d, settings.k, settings.solver)
    b = DoubleCentred.of(checks, d, settings.may_store)
    b, constant = _corrected(checks, b, settings.correction, solver)
    b = b.with_stored_squares() if solver.iterates else b
    pairs, name = solver.largest(checks, b, settings.k)
    pairs = pairs.signed()
    checks.converged(pairs.converged, name)

    unit = b.squares.unit[..., 0]
    row_means = b.row_means()[..., 0]
    trace = xp.sum(row_means, axis=-1, keepdims=True) / 2
    # Rounding in the squares themselves can move an eigenvalue this far from zero.
    positive = pairs.values > 2 * pairs.known.noise_floor + formula_rounding(unit) * trace / n**0.5
    checks.warn_of(Fault.OF_THE_METHOD, positive)
    lengths = safe_sqrt(xp.where(positive, pairs.values, 0.0))[..., None, :]
    proportion = pairs.values / safe_divisor(trace)
    spectrum, goodness_of_fit = _spectrum(b, pairs.values) if settings.spectrum else (None, None)
    return PCoAResult(
        coordinates=pairs.vectors * (lengths * unit[..., None]),
        eigenvalues=pairs.values * unit * unit,
        proportion=proportion,
        cumulative_proportion=xp.cumulative_sum(proportion, axis=-1),
        additive_constant=constant[..., 0],
        spectrum=spectrum,
        goodness_of_fit=goodness_of_fit,
        ok=checks.ok,
        solver=name,
        _squares=b.squares,
        _row_means=row_means,
        _placement=divide_where(lengths > 0, pairs.vectors, lengths) * (unit[..., None] / 2),
    )


def _corrected(
    checks: Checks, b: DoubleCentred, correction: str | None, solver: Solver
) -> tuple[DoubleCentred, Array]:
    unit = b.squares.unit[..., 0]
    if correction is None:
        return b, namespace(unit).zeros_like(unit)
    b, constant, converged = (lingoes if correction == "lingoes" else cailliez)(checks, b, solver)
    checks.converged(converged, solver.careful)
    return b, constant * unit * unit if correction == "lingoes" else constant * unit


def _spectrum(b: DoubleCentred, kept: Array) -> tuple[Array, Array]:
    """Find all n eigenvalues, and the goodness of fit."""
    xp = namespace(kept)
    unit = b.squares.unit[..., 0]
    matrix = b.d.square(b.matrix())
    whole = b.d.small(_all_eigenvalues(library(matrix).control.after(kept, matrix)))
    totals = [xp.sum(part, axis=-1) for part in (xp.abs(whole), at_least(whole, 0.0))]
    shares = xp.sum(kept, axis=-1, keepdims=True) / safe_divisor(xp.stack(totals, axis=-1))
    return whole * unit * unit, shares


@backend.compiled
def _all_eigenvalues(matrix: Array) -> Array:
    xp = namespace(matrix)
    return xp.flip(xp.linalg.eigvalsh(matrix), axis=-1)


@entry
def pcoa(
    d: Data[InputT],
    /,
    n_components: int | None = 2,
    *,
    metric: MetricName | None = None,
    correction: Literal["lingoes", "cailliez"] | None = None,
    spectrum: bool = False,
    solver: Literal["auto", "eigh", "krylov"] = "auto",
    sample_dim: Hashable = None,
    check: bool = True,
    progress: bool = False,
) -> PCoAResult[InputT]:
    """Find the coordinates whose Euclidean distances come closest to `d`.

    Parameters
    ----------
    d : (..., n, n) array, labelled frame, DistanceMatrix, or vector in SciPy's `pdist` order
        Also a pandas series indexed by pairs of points. With `metric`, rows (..., n, p) of
        observations, which may be sparse as for `distances`.
    n_components : int or None
        How many axes to keep, from 1 to n - 1. None means n - 1.
    metric : str, optional
        One of `mv.distances`'. "euclidean", "hellinger" and "aitchison" build no n x n matrix.
    correction : one of "lingoes" or "cailliez", optional
        Make the distances Euclidean with the smallest constant c: sqrt(d^2 + 2c), or d + c.
    spectrum : bool
        Also find all n eigenvalues and the goodness of fit. This costs n^3.
    solver : one of "auto", "eigh" or "krylov"
        They differ in speed, not in accuracy.
    sample_dim : str, optional
        With `metric` and an xarray field, the dimension of the observations.
    check : bool
        Raise for bad values. If False, or under a trace, they give NaN, and any `ok` is false.
    progress : bool
        Show a bar during long eager work.

    Returns
    -------
    PCoAResult
        The `coordinates` of the points, and each axis' eigenvalue and proportion.

    See Also
    --------
    distances : The distances between rows.
    permanova : A test of what explains the distances.
    pca : Principal components of a table.

    References
    ----------
    .. [1] Gower, J. C. (1966). Some distance properties of latent root and vector methods used in
       multivariate analysis. Biometrika 53.
    .. [2] Legendre, P. and Legendre, L. (2012). Numerical Ecology, 3rd English edition. Elsevier.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.pcoa([[0, 1, 3], [1, 0, 2], [3, 2, 0]], 1).coordinates.round(3).ravel()
    array([-1.333, -0.333,  1.667])
    """
    name = None if metric is None else matrix.metric_name(metric)
    if name is None and sample_dim is not None:
        raise ValueError(
            "sample_dim is for rows of observations. Pass a metric too, or leave it out."
        )
    argument, was_packed = (
        dissimilarities.as_distances(d) if name is None else (_as_rows(d, name, sample_dim), False)
    )
    n = argument.values.shape[-2]
    like = arrays.working_type(argument)
    settings = _PCoASettings(
        options.count_up_to(n_components, "n_components", n - 1, f"there are {n} points"),
        options.one_of(correction, "correction", (None, "lingoes", "cailliez")),
        options.flag(spectrum, "spectrum"),
        # One more matrix at most: an unpacked one, or else the squares. On the host, squaring a
        # small matrix again costs little, and Krylov's basis is large beside it.
        may_store=not was_packed and (n >= costs.STORED_SQUARES_LEAST_POINTS or not is_numpy(like)),
        solver=options.one_of(solver, "solver", ("auto", "eigh", "krylov")),
    )
    with backend.showing_progress(progress):
        if name is None:
            result = _of_distances(argument, settings, check)
        elif name in EMBEDDINGS:
            result = _of_changed_rows(argument, name, settings, check)
        else:
            space = Space(matrix.metric_for(name, argument), _kept(argument.values))
            among = Argument("d", matrix.between((argument,), space.metric, check))
            result = replace(_of_distances(among, settings, check), _space=space)
    return replace(result, _labels=argument.labels)


def _kept(rows: Array) -> Array | Entries:
    """Copy the rows, for `transform`."""
    if not library(rows).is_sparse:
        return library(rows).copy(rows)
    return copied(Entries.of(rows, rows.dtype))


def _as_rows(x: object, metric: str, sample_dim: Hashable) -> Argument:
    (rows,) = matrix.in_common(matrix.as_rows(x, "x", metric, sample_dim=sample_dim))
    arrays.require_rows(rows, 2)
    return rows


def _of_distances(d: Argument, settings: _PCoASettings, check: bool) -> PCoAResult:
    table = Table(arrays.working_type(d), (d.values,))
    n = d.values.shape[-1]
    if not has_room_for_eigh(table, settings.k, settings.spectrum, settings.solver):
        settings = settings._replace(solver="krylov")
    if backend.spare_memory(table.like, 8 * n * n) < 16 * n * n:
        settings = settings._replace(may_store=False)
    given = Given(distances=d, explain=_warn_of_flat_axes)
    return run_fit(
        _fit,
        table,
        settings,
        check=check,
        given=given,
        batch_of=d.values,
        is_hostable=d.values.ndim == 2,
    )


def _of_changed_rows(x: Argument, metric: str, settings: _PCoASettings, check: bool) -> PCoAResult:
    """Fit rows whose distances are Euclidean after a change. A correction has nothing to add."""
    table = tables.as_table(x)
    k, _, spectrum, _, solver = settings
    of_pca = choice.with_solver(table, of_rows.settings_for(table, k, spectrum), solver)
    given = Given(refuse_values=lambda: domain.refuse(metric, x), explain=_warn_of_flat_axes)
    inputs = table, metric, k, spectrum, of_pca
    return run_fit(
        of_rows.fit,
        *inputs,
        check=check,
        given=given,
        batch_of=x.values,
        is_hostable=x.values.ndim == 2,
    )


def _warn_of_flat_axes(flat: Array) -> None:
    *member, positive = values.first_true(flat) or (0,)
    warn(
        f"Only {positive} of the {flat.shape[-1]} axes{values.in_member((*member,))} have a "
        "positive eigenvalue, and the coordinates on the others are 0. Ask for fewer axes or, "
        "if the distances are not Euclidean, for a correction."
    )
