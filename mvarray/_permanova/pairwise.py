"""A test of each pair of groups, with p-values adjusted for their number."""

import itertools
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from .. import _backend as backend
from .._backend import Array, Data, InputT, compiled, entry, library, namespace, replace
from .._errors import WrongKindError
from .._fitting import permuting
from .._fitting.checks import Checks, Fault
from .._fitting.diagnosis import Given
from .._fitting.running import nan_where_failed, run_fit
from .._fitting.units import as_groupings
from .._input import arrays, dissimilarities, row_values
from .._input import options as checked
from .._input.labels import Labels
from .._stats.adjustment import adjusted
from .dispersions import permdisp
from .locations import permanova
from .points import as_sample, submatrix
from .result import PairwiseResult
from .study import require_two


def _survey(checks: Checks, d: Array, like: Array) -> None:
    checks.rule_out(Fault.VALUES, dissimilarities.survey(d, like)[1])


@compiled
def _together(tests: tuple[tuple[Array, Array, Array], ...], adjust: str) -> PairwiseResult:
    xp = namespace(tests[0][0])
    statistic, pvalue, each_ok = (
        xp.concat([xp.reshape(test[i], (*test[2].shape, 1)) for test in tests], axis=-1)
        for i in range(3)
    )
    ok = xp.all(each_ok, axis=-1)
    return nan_where_failed(ok, PairwiseResult(statistic, pvalue, adjusted(pvalue, adjust), ok))


@entry
def pairwise(
    test: Callable[..., Any],
    d: Data[InputT],
    groups: Any,
    /,
    *,
    adjust: Literal["holm", "fdr", "bonferroni"] = "holm",
    **options: Any,
) -> PairwiseResult[InputT]:
    """Run a test on each pair of groups, using the points of those two alone.

    Parameters
    ----------
    test : mv.permanova or mv.permdisp
        The function itself.
    d : (..., n, n) array, labelled frame, DistanceMatrix, or vector in SciPy's `pdist` order
        The distances or, with `metric`, rows (..., n, p) of observations.
    groups : vector, series, or dictionary of labels
        Each point's group. The pairs follow the categories' order, or else sorted order.
    adjust : one of "holm", "fdr" or "bonferroni"
        Holm's and Bonferroni's methods bound the chance of any false rejection. "fdr" is Benjamini
        and Hochberg's, which bounds the expected share of rejections that are false.
    **options : dict
        The test's options, such as `metric`, `strata`, `units`, `missing` and `permutations`.

    Returns
    -------
    PairwiseResult
        The `pairs`, and each one's `statistic`, `pvalue` and `adjusted_pvalue`.

    See Also
    --------
    permanova : A test of what explains the distances.
    permdisp : A test of whether groups are equally spread.

    References
    ----------
    .. [1] Holm, S. (1979). A simple sequentially rejective multiple test procedure. Scandinavian
       Journal of Statistics 6.
    .. [2] Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate. Journal of
       the Royal Statistical Society B 57.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> groups = np.repeat(["a", "b", "c"], 10)
    >>> x = np.random.default_rng(0).normal(size=(30, 4))
    >>> x[groups == "c"] += 5
    >>> pairs = mv.pairwise(mv.permanova, x, groups, metric="euclidean")
    >>> (pairs.adjusted_pvalue < 0.01).tolist()  # a and b, a and c, b and c
    [False, True, True]
    """
    if test is not permanova and test is not permdisp:
        raise WrongKindError(f"test must be mv.permanova or mv.permdisp, not {test!r}.")
    adjust = checked.one_of(adjust, "adjust", ("holm", "fdr", "bonferroni"))
    if options.get("formula") is not None:
        raise ValueError("pairwise compares the groups of one vector, so leave formula out.")
    if not permuting.is_count(options.get("permutations", 1)):
        raise ValueError("permutations must be a count, since each pair has its own points.")
    check = options.get("check", True)
    sample = as_sample(d, options.pop("metric", None), options.pop("missing", "raise"))
    given = {"groups": row_values.as_groups(groups, "groups", sample.points)}
    given |= as_groupings(sample.points, **{n: options.pop(n, None) for n in ("strata", "units")})
    kept = row_values.complete_rows(given.items(), sample.points)
    every = row_values.sorted_codes(given["groups"])[1]
    codes, names = row_values.sorted_codes(row_values.among(given.pop("groups"), kept))
    if emptied := [name for name in every if name not in names]:
        raise ValueError(
            f'missing="drop" leaves no point in the group {emptied[0]!r}, so its pairs are empty. '
            "Fill in their metadata, or leave that group out."
        )
    require_two(names, "groups")
    others = {n: row_values.group_codes(row_values.among(c, kept))[0] for n, c in given.items()}
    points = sample.distances(kept, check)
    like = arrays.working_type(points)
    # The whole matrix is checked first, so that an error names the true place.
    run_fit(_survey, points.values, like, check=check, given=Given(distances=points))

    def of_pair(first: int, second: int, earlier: list[Any]) -> Any:
        rows = np.flatnonzero((codes == first) | (codes == second))
        among = submatrix(points.values, backend.index_array(rows, like))
        if earlier:  # Two pairs' decompositions must never run at once.
            among = library(among).control.after(earlier[-1].statistic, among)
        in_pair = {name: values[rows] for name, values in others.items()}
        try:
            return test(among, codes[rows] == second, **in_pair, **options)
        except ValueError as error:
            pair = f"{names[first]!r} and {names[second]!r}"
            raise type(error)(f"The pair {pair} cannot be tested: {error}") from None

    pairs = list(itertools.combinations(range(len(names)), 2))
    tests: list[Any] = []
    for first, second in pairs:
        tests.append(of_pair(first, second, tests))
    return replace(
        _together(tuple((t.statistic, t.pvalue, t.ok) for t in tests), adjust),
        pairs=tuple((names[first], names[second]) for first, second in pairs),
        _test=test.__name__,
        _adjust=adjust,
        _permutations=int(options.get("permutations", 999)),
        _dropped=sample.points.n - len(codes),
        _labels=Labels(library=points.labels.library),
    )
