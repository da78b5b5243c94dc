"""Principal coordinates: classical scaling of a distance matrix."""

import dataclasses
from typing import Any, Literal, NamedTuple

from . import _backend as backend
from ._backend import Array, compiled, detach, entry, epsilon, namespace, raised
from ._errors import warn
from ._input import arrays, dissimilarities, options, values
from ._linalg.double_centred import DoubleCentred, Squares, largest_eigenpairs, lowest_eigenpair
from ._linalg.elementary import at_least, axis_signs, divide_where, nonzero, safe_sqrt
from ._linalg.table import Table
from ._pcoa_result import PCoAResult
from ._solver_choice import Outcome, pcoa_budget, solve_automatically

_MOST_CAILLIEZ_STEPS = 40


class _Settings(NamedTuple):
    k: int
    correction: str | None
    spectrum: bool
    may_store: bool


@entry
def pcoa(
    d: Array,
    /,
    n_components: int | None = 2,
    *,
    correction: Literal["lingoes", "cailliez"] | None = None,
    spectrum: bool = False,
    solver: Literal["auto", "eigh", "krylov"] = "auto",
    check: bool = True,
    progress: bool = False,
) -> PCoAResult:
    """Coordinates whose Euclidean distances come closest to `d`.

    Parameters
    ----------
    d : (..., n, n) array, labelled frame, DistanceMatrix, or vector in SciPy's `pdist` order
    n_components : int or None
        From 1 to n - 1; None means n - 1.
    correction : "lingoes" or "cailliez", optional
        Make the distances Euclidean with the smallest constant c: sqrt(d^2 + 2c), or d + c.
    spectrum : bool
        Also find all n eigenvalues and the goodness of fit. This costs n^3.
    solver : "auto", "eigh" or "krylov"
    check, progress : bool
        As for `pca`.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.pcoa([[0, 1, 3], [1, 0, 2], [3, 2, 0]], 1).coordinates.round(3).ravel()
    array([-1.333, -0.333,  1.667])
    """
    argument, was_packed = dissimilarities.as_distances(d)
    table = arrays.as_table(argument)
    n = table.shape[-1]
    settings = _Settings(
        options.count_up_to(n_components, "n_components", n - 1, f"d holds {n} points"),
        options.one_of(correction, "correction", (None, "lingoes", "cailliez")),
        options.flag(spectrum, "spectrum"),
        # One more matrix at most: an unpacked one, or else the squares if the basis is small
        # beside them.
        may_store=n >= 3000 and not was_packed,
    )
    solver = options.one_of(solver, "solver", ("auto", "eigh", "krylov"))

    def attempt(solver: str, most_products: int | None) -> Outcome[PCoAResult]:
        return backend.map_members(_fit, table.parts[0], table, settings, solver, most_products)

    with backend.showing_progress(progress):
        if solver == "auto":
            result, faults = solve_automatically(attempt, pcoa_budget(n, settings.k), table)
        else:
            result, faults = attempt(solver, None)
    found = raised(faults) if options.flag(check, "check") else set()
    if "values" in found:
        dissimilarities.refuse_distances(argument, table.like)
    if "unconverged" in found:
        values.refuse_unconverged(faults["unconverged"], result.solver)
    if "flat" in found:
        *member, positive = values.first_true(faults["flat"]) or (0,)
        warn(
            f"Only {positive} of the {settings.k} axes{values.in_member((*member,))} have a "
            "positive eigenvalue, and the coordinates on the others are 0. Ask for fewer axes or, "
            "if the distances are not Euclidean, for a correction."
        )
    return dataclasses.replace(result, _labels=argument.labels)


@compiled
def _fit(d: Table, settings: _Settings, solver: str, most: int | None) -> Outcome[PCoAResult]:
    xp, n = namespace(d.like), d.shape[-1]
    largest, proper = dissimilarities.survey(d.parts[0], d.like)
    largest = xp.where(proper, largest, 1.0)[..., None]
    unit = xp.where((largest > 1e-3) & (largest < 1e3), 1.0, nonzero(largest))  # against overflow
    b = DoubleCentred(
        d, Squares(unit[..., None]), (largest / unit)[..., None], proper, settings.may_store
    )

    constant, converged = xp.zeros_like(unit), proper
    if settings.correction == "lingoes":
        b, constant, converged = _lingoes(b, solver, most)
        constant = constant * unit * unit
    elif settings.correction == "cailliez":
        b, constant, converged = _cailliez(b, solver, most)
        constant = constant * unit

    # The coordinates are the leading eigenvectors of B, scaled to have B as their cross-product.
    pairs = largest_eigenpairs(b, settings.k, solver, most)
    row_means = b.row_means()[..., 0]
    trace = xp.sum(row_means, axis=-1, keepdims=True) / 2
    # Rounding in the squares themselves can move an eigenvalue this far from zero.
    positive = pairs.values > 2 * pairs.floor + 16 * epsilon(unit) * trace / n**0.5
    lengths = safe_sqrt(xp.where(positive, pairs.values, 0.0))[..., None, :]
    axes = pairs.vectors * axis_signs(pairs.vectors)
    proportion = pairs.values / nonzero(trace)

    converged = converged & pairs.converged
    ok = proper & converged
    fields = {
        "coordinates": axes * (lengths * unit[..., None]),
        "eigenvalues": pairs.values * unit * unit,
        "proportion": proportion,
        "cumulative_proportion": xp.cumulative_sum(proportion, axis=-1),
        "additive_constant": constant[..., 0],
        "spectrum": None,
        "goodness_of_fit": None,
        "ok": ok,
        "_squares": b.squares,
        "_row_means": row_means,
        "_placement": divide_where(lengths > 0, axes, lengths) * (unit[..., None] / 2),
    }
    if settings.spectrum:
        whole = xp.flip(xp.linalg.eigvalsh(b.matrix()), axis=-1)
        totals = [xp.sum(part, axis=-1) for part in (xp.abs(whole), at_least(whole, 0.0))]
        kept = xp.sum(pairs.values, axis=-1, keepdims=True)
        fields["spectrum"] = whole * unit * unit
        fields["goodness_of_fit"] = kept / nonzero(xp.stack(totals, axis=-1))
    result = PCoAResult(**values.voided(ok, fields), solver=solver)
    return result, {"values": ~proper, "unconverged": proper & ~converged, "flat": ~positive}


def _lingoes(b: DoubleCentred, solver: str, most: int | None) -> tuple[DoubleCentred, Array, Array]:
    """Adding 2c to the squares adds c to the eigenvalues, so c is minus the lowest."""
    lowest = lowest_eigenpair(b, solver, most)
    c = namespace(b.usable).where(lowest.values < -lowest.floor, -lowest.values, 0.0)
    return b._replace(squares=b.squares._replace(lift=2 * c[..., None])), c, lowest.converged


def _cailliez(
    b: DoubleCentred, solver: str, most: int | None
) -> tuple[DoubleCentred, Array, Array]:
    """The least c for which d + c is Euclidean.

    With P = -J d J / 2, adding c turns B into B + 2c P + c^2 J / 2. For any unit vector v that
    sums to zero, v'Bv + 2c v'Pv + c^2 / 2 may not be negative, so its larger root is a lower
    bound on c. Taking v as the lowest eigenvector at the last bound converges quadratically.
    This avoids the usual unsymmetric eigenproblem of order 2n, which GPUs cannot solve.
    """
    xp = namespace(b.usable)

    def shifted(b: DoubleCentred, c: Array) -> DoubleCentred:
        return b._replace(squares=b.squares._replace(shift=c[..., None]))

    def root(b: DoubleCentred, v: Array) -> Array:
        square, plain = (xp.sum(v * image, axis=-2) for image in (b.times(v), b.plain_times(v)))
        reach = safe_sqrt(4 * plain**2 - 2 * square)
        stable = divide_where(plain > 0, -2 * square, reach + 2 * plain)
        return xp.where(plain > 0, stable, reach - 2 * plain)

    def improve(_: Any, state: tuple[Array, ...]) -> tuple[Array, ...]:
        c, v, settled, converged = state
        lowest = lowest_eigenpair(shifted(fixed, c), solver, most)
        euclidean = lowest.values >= -lowest.floor
        bound = root(fixed, lowest.vectors)
        moves = ~(settled | euclidean)
        settled = ~moves | (bound <= c * (1 + 16 * epsilon(c))) | ~lowest.converged[..., None]
        v = xp.where(moves[..., None], lowest.vectors, v)
        return xp.where(moves, bound, c), v, settled, converged & lowest.converged

    fixed, zero = detach(b), xp.zeros_like(b.squares.unit[..., 0])
    start = (zero, backend.zeros((*b.d.shape[:-1], 1), zero), zero != 0, xp.ones_like(b.usable))
    c, v, settled, converged = backend.iterate(
        improve, start, lambda state: state[2], _MOST_CAILLIEZ_STEPS, unread=8 * (solver == "eigh")
    )
    if backend.is_differentiated(b):
        # The root is stationary in v, so v's own derivative matters only to the second order.
        moving = backend.with_derivative_of(c, root(b, v))
        v = lowest_eigenpair(shifted(b, moving), solver, most).vectors
        c = xp.where(c > 0, backend.with_derivative_of(c, root(b, v)), 0.0)
    return shifted(b, c), c, converged & settled[..., 0]
