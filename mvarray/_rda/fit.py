"""Redundancy analysis: the principal axes of what a design predicts (Rao, 1964).

G holds the samples' inner products. If Q is an orthonormal basis of what the design adds to the
covariates, then Q'GQ = T L T' gives the constrained eigenvalues L, and the axes U = QT. The
samples' own scores are G U / L, less what the covariates explain of that.
"""

from typing import Any

from .. import _backend as backend
from .._backend import Array, library, namespace, transpose
from .._fitting import permuting
from .._fitting.checks import Checks
from .._linalg import leading
from .._linalg.elementary import axis_signs, reciprocal, safe_divisor, safe_sqrt, unit_interval
from .._stats.permutations import Permutations
from .._tables.table import Table
from .constraints import Constraints
from .inertia import Inertia, OfDistances, OfRows
from .result import RDAResult
from .tests import pseudo_f, tested


def of_rows(
    checks: Checks, table: Table, constraints: Constraints, permutations: Any, scale: bool
) -> RDAResult:
    return _fit(checks, OfRows.of(checks, table, scale), constraints, permutations)


def of_distances(
    checks: Checks, d: Table, constraints: Constraints, permutations: Any
) -> RDAResult:
    return _fit(checks, OfDistances.of(checks, d), constraints, permutations)


def _fit(
    checks: Checks, g: Inertia, constraints: Constraints, permutations: Permutations | None
) -> RDAResult:
    xp = namespace(g.trace)
    covariates, design, columns, members = constraints
    (n, q), m = covariates.shape, design.shape[-1]
    rows = g if isinstance(g, OfRows) else None
    k = m if rows is None else min(m, rows.y.shape[-1])
    checks.require(
        g.trace[..., 0] > 0,
        "Every sample is the same{member}, so there is nothing to explain. Check the data.",
    )

    within, spectrum = g.spectrum_within(design)
    pairs = leading.of_spectrum(spectrum, k, (within,))
    checks.converged(pairs.converged, "eigh")
    checks.warn_unless(
        xp.all(pairs.values >= -spectrum.noise_floor, axis=-1),
        "A constrained eigenvalue is negative{member}, since the distances are not Euclidean. It "
        "counts in the inertia and the tests, and its scores are 0. To avoid it, pass the square "
        "roots of the distances, which for most metrics are Euclidean.",
    )
    lengths = safe_sqrt(xp.where(pairs.values > spectrum.noise_floor, pairs.values, 0.0))
    inverse = reciprocal(lengths)[..., None, :]
    axes = design @ pairs.vectors
    eigenvectors = None if rows is None else rows.along(axes) * inverse
    signs = axis_signs(axes if rows is None else eigenvectors)
    axes = axes * signs
    image = g.times(axes)
    image = image - covariates @ (transpose(covariates) @ image) if q else image

    constrained = xp.linalg.trace(within)[..., None]
    conditioned = xp.zeros_like(constrained)
    if q:
        conditioned = xp.sum(covariates * g.times(covariates), axis=(-2, -1))[..., None]
    basis = library(axes).control.after(pairs.values, xp.concat([covariates, design], axis=-1))
    residual = g.residual(checks, basis, conditioned + constrained)
    residual_lengths = safe_sqrt(residual.values)[..., None, :]
    total = safe_divisor(g.trace)
    df = n - 1 - m - q

    tests = None
    if permutations is not None:
        permuting.require_valid(checks, permutations)
        turn = library(axes).control.after(residual.values, pairs.vectors)
        tests = tested(g, constraints, turn, residual.trace, permutations)

    # Rows have scores as in a PCA, whose variances are the eigenvalues, and distances as in a PCoA.
    stretch = g.unit[..., None] * (1.0 if rows is None else (n - 1) ** 0.5)
    fitted = axes * lengths[..., None, :] * stretch
    is_live = backend.cast(inverse > 0, axes.dtype)
    no_rounding = xp.zeros_like(total)
    return RDAResult(
        eigenvalues=pairs.values * g.unit * g.unit,
        proportion=pairs.values / total,
        fitted_scores=fitted,
        scores=image * inverse * stretch,
        eigenvectors=None if rows is None else eigenvectors * signs,
        correlations=unit_interval(transpose(columns) @ axes) * is_live,
        centroids=transpose(members) @ fitted,
        total_inertia=(g.trace * g.unit * g.unit)[..., 0],
        conditioned_inertia=(conditioned * g.unit * g.unit)[..., 0],
        constrained_inertia=(constrained * g.unit * g.unit)[..., 0],
        residual_inertia=(residual.trace * g.unit * g.unit)[..., 0],
        r2=(constrained / total)[..., 0],
        adjusted_r2=(
            _adjusted((conditioned + constrained) / total, n, m + q)
            - _adjusted(conditioned / total, n, q)
        )[..., 0],
        residual_eigenvalues=residual.values * g.unit * g.unit,
        residual_scores=residual.vectors * residual_lengths * stretch,
        statistic=pseudo_f(constrained / m, residual.trace, df, no_rounding)[..., 0],
        axis_statistics=pseudo_f(pairs.values, residual.trace, df, no_rounding),
        pvalue=tests and tests.pvalue,
        axis_pvalues=tests and tests.axis_pvalues,
        permuted_statistics=tests and tests.permuted,
        ok=checks.ok,
        _residual_axes=None
        if rows is None
        else rows.along(residual.vectors) * reciprocal(residual_lengths),
        _df=(q, m, df),
    )


def _adjusted(r2: Array, n: int, rank: int) -> Array:
    """Take out of a share what so many columns of noise would explain (Ezekiel, 1930)."""
    return 1 - (1 - r2) * ((n - 1) / (n - 1 - rank))
