"""The leading eigenpairs of Z'Z, by each solver, to the accuracy of an SVD of Z."""

from typing import Any

from .._backend import Array, detach, epsilon, is_differentiated, library, namespace, transpose
from .._fitting.checks import Checks
from .._fitting.solvers import Solver
from .._fitting.variables import Variables
from .._linalg import dense, few_pairs, leading
from .._linalg.dense import Spectrum
from .._linalg.eigen_derivative import by_left_vectors, differentiable_eigenpairs
from .._linalg.graded import least_positive
from .._linalg.leading import Eigenpairs
from .._tables.standardised import Standardised

_UNRESOLVED = (
    "The columns differ too much in size{member} for the Krylov solver to resolve its last "
    'components, or the rank. Pass scale=True, solver="eigh", or fewer components.'
)


def principal_axes(
    checks: Checks, z: Standardised, variables: Variables, k: int, solver: Solver
) -> Eigenpairs:
    if solver.name == "krylov":
        factors = z.gram_factors if is_differentiated(z) else None
        pairs = leading.of_operator(z.operator(k), k, factors, solver.most_products)
        checks.warn_unless(_resolved(pairs, variables.spread), _UNRESOLVED, "unresolved")
    elif z.gram is None:
        pairs = _of_wide(z, k, solver)
    else:
        pairs = _of_tall(z, variables, k, solver)
    checks.converged(pairs.converged, solver.name)
    return pairs.signed()


def _resolved(pairs: Eigenpairs, spread: Array) -> Array:
    """Krylov errs by eps times the largest singular value, whatever a component is made of."""
    error = epsilon(spread) ** 2 * pairs.values[..., :1]
    has_tiny_columns = least_positive(spread) ** 2 < 300**2 * error
    return ((pairs.values[..., -1:] >= 1e4**2 * error) | ~has_tiny_columns)[..., 0]


def _of_tall(z: Standardised, variables: Variables, k: int, solver: Solver) -> Eigenpairs:
    if solver.gives_way:
        return few_pairs.of_gram(z.gram, k, solver.most_products)
    if solver.may_truncate and (pairs := few_pairs.with_rank(z.gram, k, variables.rounding)):
        return pairs
    if solver.name == "svd":
        spectrum = dense.root_spectrum(detach(z).triangular_factor())
    else:
        spectrum = dense.refined_spectrum(detach(z.gram), lambda v: detach(z).rotated_gram(v), k)
    return leading.of_spectrum(spectrum, k, (z.gram,))


def _of_wide(z: Standardised, k: int, solver: Solver) -> Eigenpairs:
    """From the short side, whose eigenvectors are Z's left singular vectors."""
    spectrum, vectors, accurate = _wide_spectrum(z, k, solver)
    pairs = leading.of_spectrum(spectrum, k, None)
    pairs = pairs._replace(converged=pairs.converged & accurate)
    if not is_differentiated(z):
        return pairs._replace(vectors=vectors, left=pairs.vectors)
    discarded = transpose(z.whole()) @ spectrum.vectors[..., k:]
    rest = Spectrum(spectrum.values[..., k:], discarded, spectrum.floor[..., :1])
    values, vectors = differentiable_eigenpairs(
        pairs.values, vectors, z.gram_factors(), rest, by_left_vectors
    )
    return pairs._replace(values=values, vectors=vectors)


def _wide_spectrum(z: Standardised, k: int, solver: Solver) -> tuple[Spectrum, Array, Any]:
    if solver.name == "svd":
        return *dense.wide_svd(z.whole(), k), True
    wide = z.by_rows()
    spectrum, axes, coarse = dense.wide_eigh(wide, k)
    if solver.gives_way:
        return spectrum, axes(), ~namespace(coarse).any(coarse, axis=-1)
    return *library(coarse).branch(
        coarse,
        lambda: dense.wide_svd(wide.whole(), k),
        lambda: (spectrum.with_own_floors(), axes()),
    ), True
