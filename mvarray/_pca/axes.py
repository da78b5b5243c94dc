"""The leading eigenpairs of Z'Z, by each solver, to the accuracy of an SVD of Z."""

from .._backend import detach, is_differentiated, transpose
from .._fitting.checks import Checks
from .._fitting.solvers import Solver
from .._linalg import dense, leading
from .._linalg.dense import Spectrum
from .._linalg.eigen_derivative import by_left_vectors, differentiable_eigenpairs
from .._linalg.leading import Eigenpairs
from .._tables.standardised import Standardised


def principal_axes(checks: Checks, z: Standardised, k: int, solver: Solver) -> Eigenpairs:
    if solver.name == "krylov":
        factors = z.gram_factors if is_differentiated(z) else None
        pairs = leading.of_operator(z.operator(), k, factors, solver.most_products)
    else:
        pairs = (_of_wide if z.gram is None else _of_tall)(z, k, solver.name)
    checks.converged(pairs.converged, solver.name)
    return pairs.signed()


def _of_tall(z: Standardised, k: int, solver: str) -> Eigenpairs:
    if solver == "svd":
        spectrum = dense.root_spectrum(detach(z).triangular_factor())
    else:
        spectrum = dense.refined_spectrum(detach(z.gram), lambda v: detach(z).rotated_gram(v), k)
    return leading.of_spectrum(spectrum, k, (z.gram,))


def _of_wide(z: Standardised, k: int, solver: str) -> Eigenpairs:
    """From the short side, whose eigenvectors are Z's left singular vectors."""
    if solver == "svd":
        spectrum, vectors = dense.wide_svd(z.whole(), k)
    else:
        spectrum, vectors = dense.wide_eigh(*z.by_rows(), k)
    pairs = leading.of_spectrum(spectrum, k, None)
    if not is_differentiated(z):
        return pairs._replace(vectors=vectors, left=pairs.vectors)
    discarded = transpose(z.whole()) @ spectrum.vectors[..., k:]
    rest = Spectrum(spectrum.values[..., k:], discarded, spectrum.floor)
    values, vectors = differentiable_eigenpairs(
        pairs.values, vectors, z.gram_factors(), rest, by_left_vectors
    )
    return pairs._replace(values=values, vectors=vectors)
