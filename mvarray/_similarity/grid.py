"""`mv.similarity`: the grid of how alike each pair of tables is. Each table is prepared once."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, get_args

from .._backend import Array, cast, detach, entry, library, namespace, to_host
from .._errors import WrongKindError
from .._fitting import size
from .._fitting.checks import Checks
from .._fitting.diagnosis import Given
from .._fitting.running import run_fit
from .._fitting.variables import measured, standardise
from .._input import arrays, options, tables
from .._input.arrays import Argument
from .._input.labels import Axis
from .._linalg.elementary import divide_where, safe_divisor, safe_sqrt, unit_interval
from .._results import frames
from .._tables.table import Table
from . import kernel_alignment, singular
from .kernel_alignment import Pair

Method = Literal["cka", "debiased-cka", "svcca", "procrustes"]
Values = dict[Pair, Array]

_MOST_BY_CHANCE = 0.4  # This bounds CKA, and the share of the rows' dimensions that SVCCA keeps.


def _own_pairs(rows: list[Array]) -> list[Pair]:
    return [(i, i) for i in range(len(rows))]


def _over_norms(numerators: Values, h: Values) -> Values:
    """Divide each pair's value by sqrt(H(X, X) H(Y, Y)). A constant table gives 0."""
    norms = {i: safe_sqrt(value) for (i, j), value in h.items() if i == j}
    products = {(i, j): norms[i] * norms[j] for i, j in numerators}
    return {pair: divide_where(size > 0, numerators[pair], size) for pair, size in products.items()}


def _by_chance(h: Values, pairs: list[Pair], n: Array) -> Values:
    """Give the mean CKA of each pair over all orders of the rows, for tables of variance 1."""
    return _over_norms(dict.fromkeys(pairs, 1 / (n - 1)), h)


def _by_singular_values(
    rows: list[Array], pairs: list[Pair], prepare: Callable[..., Any], compare: Callable[..., Array]
) -> tuple[Values, list[Any]]:
    """Prepare each table, and compare each pair. Each decomposition waits for the one before."""
    after = library(rows[0]).control.after
    parts, values, earlier = [], {}, None
    for z in rows:
        parts.append(prepare(after(earlier, z)))
        earlier = parts[-1].rows
    for i, j in pairs:
        waiting = parts[i]._replace(rows=after(earlier, parts[i].rows))
        values[i, j] = earlier = compare(waiting, parts[j])
    return values, parts


def _fit(checks: Checks, table: Table, grid: tuple[tuple[Pair, ...], ...], method: Method) -> Array:
    xp = namespace(table.like)
    rows = []
    for one_set in table.each_set():
        stats = measured(checks, one_set, products=False)
        z, variables = standardise(checks, one_set, stats, True, False, 1)
        checks.warn_unless(
            variables.trace[..., 0] > 0,
            "Every column of a table is constant{member}, so its similarities are given as 0.",
        )
        unit = safe_sqrt(safe_divisor(variables.trace))
        rows.append(one_set.standardised(stats, z.factors / unit, checks.ok).rows())
    n = z.count
    if method == "debiased-cka":
        checks.require(n > 3, "Debiased CKA needs at least 4 rows{member}. Pass more.")
        n = xp.where(n > 3, n, 4.0)

    pairs = sorted({(min(pair), max(pair)) for line in grid for pair in line})
    if method == "svcca":
        how = singular.Truncated.of, singular.mean_canonical_correlation
        values, parts = _by_singular_values(rows, pairs, *how)
        chance = {
            (i, j): cast(xp.maximum(parts[i].count, parts[j].count), n.dtype) / (n - 1)
            for i, j in pairs
        }
    elif method == "procrustes":
        values, parts = _by_singular_values(
            rows, pairs, singular.Narrowed.of, singular.nuclear_norm
        )
        h = kernel_alignment.inner_products([part.rows for part in parts], _own_pairs(rows))
        chance = _by_chance(h, pairs, n)
    else:
        h = kernel_alignment.inner_products(rows, sorted({*pairs, *_own_pairs(rows)}))
        chance = _by_chance(h, pairs, n) if method == "cka" else {}
        h = h if method == "cka" else kernel_alignment.debiased(h, rows, table.weights, n)
        values = _over_norms({pair: h[pair] for pair in pairs}, h)

    if others := [detach(level) for (i, j), level in chance.items() if i != j]:
        checks.warn_unless(
            xp.all(xp.stack(others) <= _MOST_BY_CHANCE, axis=0),
            f"Some tables{{member}} have so many dimensions for their rows that their "
            f"{method} similarity would be high even if they were unrelated. Use more rows, or "
            'method="debiased-cka".',
        )
    lines = [xp.stack([values[min(pair), max(pair)] for pair in line], axis=-1) for line in grid]
    return unit_interval(xp.stack(lines, axis=-2))


def _as_tables(given: Any, name: str) -> tuple[list[Argument], Axis]:
    """Read a sequence or a mapping of tables, or one table, and the names that they go by."""
    if len(getattr(given, "shape", ())) > 2:
        raise WrongKindError(
            f"{name} must list tables, but is one array of shape {tuple(given.shape)}. If its "
            f"first axis runs over tables, pass list({name}); for one batch of them, pass [{name}]."
        )
    if hasattr(given, "shape"):
        return [arrays.as_matrix(given, name, vector=True)], Axis(range(1))
    if not isinstance(given, (Sequence, Mapping)) or isinstance(given, str) or not len(given):
        raise WrongKindError(f"{name} must be a list or a dictionary that holds some tables.")
    named = given if isinstance(given, Mapping) else dict(enumerate(given))
    found = [arrays.as_matrix(x, f"{name}[{key!r}]", vector=True) for key, x in named.items()]
    return found, Axis(tuple(named))


@entry
def similarity(
    xs: Any,
    ys: Any = None,
    /,
    *,
    method: Method = "cka",
    weights: Array | None = None,
    labelled: bool = False,
    check: bool = True,
) -> Array:
    """Say how alike each pair of tables is, such as the layers of two networks on the same inputs.

    No method depends on a table's origin, its overall size, or a rotation of its columns. All have
    first derivatives, and both kinds of CKA have second ones.

    Parameters
    ----------
    xs : sequence or mapping of (..., n, any) arrays or data frames
        The tables. They have the same rows, and any widths.
    ys : sequence or mapping of (..., n, any) arrays or data frames, optional
        The tables to compare those with. By default `xs` are compared among themselves.
    method : one of "cka", "debiased-cka", "svcca" or "procrustes"
        Linear centred kernel alignment; the same, but near 0 for unrelated tables however wide; the
        mean canonical correlation of the components that explain 99% of each; or the correlation
        after the best rotation.
    weights : (..., n) array, optional
        Frequencies, so a padding mask will do. A row of weight 0 may hold NaN.
    labelled : bool
        Return a data frame, with the mappings' keys on its axes.
    check : bool
        Raise for bad values. If False, or under a trace, they make that batch member NaN.

    Returns
    -------
    (..., len(xs), len(ys)) array, or data frame
        The similarities, which are 1 for tables that are alike.

    See Also
    --------
    procrustes : The motion that takes one table onto another.
    cca : Canonical correlations between two tables.

    References
    ----------
    .. [1] Kornblith, S., Norouzi, M., Lee, H. and Hinton, G. (2019). Similarity of neural network
       representations revisited. Proceedings of the 36th International Conference on Machine
       Learning.
    .. [2] Song, L., Smola, A., Gretton, A., Bedo, J. and Borgwardt, K. (2012). Feature selection
       via dependence maximization. Journal of Machine Learning Research 13.
    .. [3] Raghu, M., Gilmer, J., Yosinski, J. and Sohl-Dickstein, J. (2017). SVCCA. Advances in
       Neural Information Processing Systems 30.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.similarity([[1, 2, 3, 4, 5]], [[2, 1, 4, 3, 5], [5, 4, 3, 2, 1]]).round(6)
    array([[0.64, 1.  ]])
    """
    method = options.one_of(method, "method", get_args(Method))
    first, down = _as_tables(xs, "xs")
    second, across = ([], down) if ys is None else _as_tables(ys, "ys")
    given = [*first, *second]
    arrays.require_rows(given[0], 2)
    table = tables.as_table(*given, weights=weights)
    if options.flag(labelled, "labelled") and len(table.shape) > 2:
        raise ValueError("labelled=True gives one frame, so the tables may have no batch axes.")
    n, widest = table.shape[-2], max(part.shape[-1] for part in table.parts)
    entries = math.prod(table.shape[-2:]) * (1 if "cka" in method else 3)
    entries += size.of_eigh(min(n, widest)) + 3 * n * widest
    size.require_room(table.like, table.shape, entries, "Comparing tables", "Use fewer rows.")
    columns = range(len(first)) if ys is None else range(len(first), len(given))
    grid = tuple(tuple((i, j) for j in columns) for i in range(len(first)))
    found = run_fit(_fit, table, grid, method, check=check, given=Given(table, given))
    return frames.pandas_frame(to_host(found), down, frames.index(across)) if labelled else found
