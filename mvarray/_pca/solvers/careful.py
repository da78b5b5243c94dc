"""The ways to a PCA that take every careful step. Each has at least the accuracy of an SVD of Z."""

from ... import _backend as backend
from ... import _costs as costs
from ..._backend import Array, Sight, compiled, epsilon, namespace, placed, sight
from ..._fitting.variables import Variables
from ..._linalg import dense
from ..._linalg.dense import Spectrum
from ..._linalg.elementary import all_finite, count_true, signed
from ..._linalg.graded import least_positive
from ..._linalg.lanczos import block_width
from ..._solving.solvers import by_lanczos
from .solution import Solution, Wanted, clear_of_rounding, from_left_vectors


def of_spectrum(spectrum: Spectrum, k: int, variables: Variables, name: str) -> Solution:
    """Make a solution from eigenpairs of Z'Z, whose floor says which are only rounding."""
    values, vectors, floor = spectrum
    live = clear_of_rounding(values, floor, vectors, variables.rounding)
    axes = signed(vectors[..., :k])
    converged = all_finite(values[..., :k], 1)  # JAX's solvers fail by returning NaN.
    found = spectrum.first(values.shape[-1])
    return Solution(
        values[..., :k], axes, found, live[..., :k], count_true(live), None, converged, name
    )


def _of_root(wanted: Wanted, root: Array, name: str) -> Solution:
    z, variables, k, _ = wanted
    spectrum = placed(compiled(dense.root_spectrum)(root), z.like)
    solution = of_spectrum(spectrum, k, variables, name)
    if not (wanted.scores and z.table.is_in_memory):
        return solution
    return backend.replace(solution, scores=z.times(solution.axes / variables.scale[..., None]))


def by_second_pass(wanted: Wanted, name: str) -> Solution:
    """Take the SVD of a root of Z'Z, made accurate by a pass with every rough eigenvector."""
    return _of_root(wanted, wanted.z.root(), name)


def by_qr(wanted: Wanted, name: str) -> Solution:
    """Take the SVD of R, for Z = QR (Chan, 1982)."""
    return _of_root(wanted, wanted.z.triangular_factor(), name)


def by_qr_of_transpose(wanted: Wanted, name: str) -> Solution:
    """Take the SVD of R, for a wide Z with Z' = QR."""
    z, variables, k, _ = wanted
    xp = namespace(z.like)
    spectrum, axes = compiled(dense.wide_svd)(z.root(), k)
    values, left, floor = spectrum = placed(spectrum, z.like)
    kept = values[..., :k]
    axes, scores = from_left_vectors(wanted, left[..., :k], axes, xp.ones_like(kept), kept)
    live = clear_of_rounding(kept, floor[..., :k], axes, variables.rounding)
    # The later axes are not known, so they get the columns' mean rounding.
    later = (values > floor + xp.mean(variables.rounding, axis=-1, keepdims=True))[..., k:]
    rank = count_true(xp.concat([live, later], axis=-1))
    found = spectrum.first(values.shape[-1])
    return Solution(kept, axes, found, live, rank, scores, all_finite(kept, 1), name)


def by_restarted_lanczos(wanted: Wanted, name: str) -> Solution:
    """Restart block Lanczos, with no budget, until the rounding of its products is overcome."""
    z, variables, k, _ = wanted
    claim = by_lanczos(z, k, None)
    solution = of_spectrum(claim.found.first(k), k, variables, name)
    converged = claim.converged & solution.converged
    solution = backend.replace(solution, found=claim.found, converged=converged)
    takes_whole_space = z.side < costs.SIDE_PER_BLOCK * block_width(k)
    if not takes_whole_space or sight(converged) < Sight.AFTER_A_WAIT:
        return solution
    # A direct way then costs no more, and can settle what Lanczos cannot.
    stands = (converged & lanczos_resolves(solution.values, variables.spread)) | ~z.usable
    directly = by_second_pass if z.shape[-2] >= z.side else by_qr_of_transpose
    return backend.when(~stands, lambda: directly(wanted, "eigh"), solution)


def lanczos_resolves(values: Array, spread: Array) -> Array:
    """Tell whether Lanczos can tell the last of these values from its own error.

    That error is eps times the largest singular value, whatever a component is made of.
    """
    error = epsilon(values) ** 2 * values[..., :1]
    has_tiny_columns = least_positive(spread) ** 2 < 300**2 * error
    return ((values[..., -1:] >= 1e4**2 * error) | ~has_tiny_columns)[..., 0]
