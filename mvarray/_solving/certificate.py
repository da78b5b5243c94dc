"""Whether a solver's eigenpairs keep the promise of accuracy.

The solver claims that orthonormal vectors V are the leading eigenvectors of A = Z'Z: k to be kept,
and a few spare ones. A pass over the data has measured the covariance V'AV of their scores, and the
residuals, which are the part of AV outside V. So in the basis of V and the rest,

    A = [ covariance   residuals' ]
        [ residuals    the rest   ],     and the rest has no eigenvalue above `ceiling`.

The answer is the diagonal. It is accurate if each coupling c off the diagonal is small beside the
gap between the two variances that it joins.

- A coupling moves a variance by at most 2 c^2 / (gap + sqrt(gap^2 + 4 c^2)), which is c at a tie
  (Li and Li, 2005, Linear Algebra and its Applications 395).
- It turns an axis by c / gap (Davis and Kahan, 1970; Parlett, The Symmetric Eigenvalue Problem,
  chapter 11).

The ceiling is the solver's own word; `solvers.py` says how each comes by it. Nothing else depends
on how the solver worked. NaN fails every inequality.
"""

from typing import NamedTuple

from .. import _backend as backend
from .._backend import Array, epsilon, namespace
from .._linalg.elementary import moved_by, safe_divisor, safe_sqrt
from .._linalg.rounding import promised_accuracy, promised_floor


class Evidence(NamedTuple):
    """What was measured of m vectors, of which the first k are kept."""

    covariance: Array  # (..., m, m)
    variances: Array  # (..., m): its diagonal
    residuals: Array  # (..., m): their lengths
    ceiling: Array  # (..., 1)
    is_null: Array  # (..., k): the kept pairs that are known to have no variance
    rounding: Array = None  # (..., 1): of a product with an A that is no cross-product


def allowed_turn(deviations: Array) -> Array:
    """Give what the promise allows of each axis' angle times its gap."""
    largest = deviations[..., :1]
    return namespace(deviations).maximum(1e-8 * deviations, promised_floor(deviations) * largest)


def is_resolved(variances: Array, own_variances: Array) -> Array:
    """Tell whether little enough cancels in each score for its variance to be measured.

    A score errs by a few eps of the deviations of the variables that it is made of.
    """
    return (
        promised_accuracy(variances) ** 2 * variances
        > (8 * epsilon(variances)) ** 2 * own_variances
    )


def inequalities(evidence: Evidence, is_of_rows: bool = False) -> dict[str, Array]:
    """Tell whether each holds, under the words for its failure.

    If the vectors u are on the rows' side, it is the axes Z'u that are held to the promise.
    """
    covariance, variances, residuals, ceiling, is_null, rounding = evidence
    xp = namespace(variances)
    m = variances.shape[-1]
    k = is_null.shape[-1]
    accuracy = promised_accuracy(variances)

    # Row i holds vector i against each other vector, and then against the rest.
    rows = backend.arange(m, variances)[:, None]
    columns = backend.arange(m + 1, variances)
    others = xp.concat([variances, ceiling], axis=-1)[..., None, :]
    couplings = xp.concat([xp.abs(covariance), residuals[..., None]], axis=-1)
    couplings = xp.where(rows == columns, 0.0, couplings)
    if rounding is not None:  # No solver can do better than that.
        couplings = xp.maximum(couplings - rounding[..., None], 0.0)
    gaps = variances[..., None] - others
    gaps = xp.where(columns == m, xp.maximum(gaps, 0.0), xp.abs(gaps))
    errors = xp.sum(moved_by(couplings, gaps), axis=-1)

    # The promise is in singular values, whose gaps are those of the variances over their sums.
    kept = variances[..., :k]
    deviations = safe_sqrt(kept)
    other_deviations = safe_sqrt(others)
    sums = safe_divisor(deviations[..., None] + other_deviations)
    distances = xp.where(rows[:k, :] == columns, xp.inf, gaps[..., :k, :] / sums)
    nearest = xp.min(distances, axis=-1, keepdims=True)
    weights = xp.where(distances > nearest, nearest / safe_divisor(distances), 1.0)
    turns = couplings[..., :k, :] / sums * weights
    if is_of_rows:  # Z' stretches each direction by its singular value.
        turns = turns * (other_deviations / safe_divisor(deviations)[..., None])
    turns = turns / safe_divisor(allowed_turn(deviations))[..., None]

    products = deviations[..., None] * other_deviations[..., :k]
    are_uncorrelated = (couplings[..., :k, :k] <= accuracy * products) | is_null[..., None, :]

    highest = xp.where(
        columns < k, others, others + xp.concat([errors, 0 * ceiling], axis=-1)[..., None, :]
    )
    rivals = xp.max(xp.where(columns > rows[:k, :], highest, 0.0), axis=-1)
    slack = xp.minimum(accuracy / 2 * deviations, allowed_turn(deviations))

    each = {
        "the scores are correlated": xp.all(are_uncorrelated, axis=-1),
        "a variance may be off": errors[..., :k] <= accuracy * kept,
        "an axis may be off": xp.sum(turns * turns, axis=-1) <= 1,
        "a later component may be larger": safe_sqrt(rivals) <= deviations + slack,
    }
    return {failure: xp.all(holds | is_null, axis=-1) for failure, holds in each.items()}


def passes_weyl_bound(values: Array, trace: Array, roundings: int) -> Array:
    """Tell whether the k `values` of a computed Z'Z are accurate, without asking the data.

    No eigenvalue moves by more than the norm of the matrix's error. If each term passes through at
    most so many `roundings`, in whatever order, that norm is at most `roundings` eps trace.
    """
    xp = namespace(values)
    error = roundings * epsilon(values) * trace[..., 0]
    deviations = safe_sqrt(values)
    allowed = xp.minimum(2 * promised_accuracy(values) * deviations, allowed_turn(deviations))
    return error < allowed[..., -1] * deviations[..., -1]
