"""The matrix of distances between rows."""

from typing import Literal

from .._backend import Array, entry, namespace
from .._backend.pairs import Rows
from .._fitting.checks import Checks, fitted
from .._input import arrays, options, values
from .._input.arrays import Argument
from .._linalg.elementary import all_finite
from .metrics import METRICS

Metric = Literal[
    "euclidean",
    "cityblock",
    "chebyshev",
    "cosine",
    "correlation",
    "braycurtis",
    "canberra",
    "jaccard",
]


def _fit(checks: Checks, sets: Rows, metric: str) -> Array:
    for rows in sets:
        checks.require(all_finite(rows, 2), "values")
        if metric in ("cosine", "correlation"):
            checks.require(~namespace(rows).any(_has_no_direction(rows, metric), axis=-1), "values")
        if metric == "braycurtis":
            checks.warn_unless(
                ~namespace(rows).any(rows < 0, axis=(-2, -1)),
                "Bray-Curtis is meant for counts, and with negative values{member} it can pass 1 "
                'or be infinite. Use the untransformed data, or metric="cityblock".',
            )
    return METRICS[metric](sets)


@entry
def distances(
    x: Array, y: Array | None = None, /, *, metric: Metric = "euclidean", check: bool = True
) -> Array:
    """Distances (..., n, m) from the rows of `x` to the rows of `y`, or to each other.

    Without `y` the result is exactly symmetric, with an exactly zero diagonal.

    Parameters
    ----------
    x, y : (..., n, p) and (..., m, p) arrays or data frames
    metric : str
        "euclidean", "cityblock", "chebyshev", "cosine", "correlation", "braycurtis", "canberra"
        or "jaccard". Jaccard compares which entries are not zero. Two rows of zeros are at
        distance 0 under Bray-Curtis, Canberra and Jaccard.
    check : bool
        Raise for bad values. If False, or under a trace, they make that batch member NaN.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.distances([[0, 0], [3, 4]])
    array([[0., 5.],
           [5., 0.]])
    """
    name = options.one_of(metric, "metric", list(METRICS))
    sets = [arrays.as_matrix(x, "x")]
    if y is not None:
        sets.append(arrays.as_matrix(y, "y", columns=sets[0].labels.columns))
    p, q = sets[0].values.shape[-1], sets[-1].values.shape[-1]
    if p != q:
        raise ValueError(f"x has {p} columns but y has {q}. They must hold the same variables.")
    for argument in sets:
        arrays.require_rows(argument, 1)
    like = arrays.working_type(*sets)
    batch = arrays.common_batch(**{s.name: tuple(s.values.shape[:-2]) for s in sets})
    rows = tuple(arrays.with_batch(arrays.floating(s, like), batch) for s in sets)

    def refuse(_: Array) -> None:
        for argument, values_of_set in zip(sets, rows, strict=True):
            _refuse(argument._replace(values=values_of_set), name)

    return fitted(_fit, rows, name, check=check, explain={"values": refuse})


def _has_no_direction(x: Array, metric: str) -> Array:
    return namespace(x).all(x == (0.0 if metric == "cosine" else x[..., :1]), axis=-1)


def _refuse(argument: Argument, metric: str) -> None:
    values.refuse_non_finite(argument)
    if metric in ("cosine", "correlation"):
        place = values.first_true(_has_no_direction(argument.values, metric))
        if place is not None:
            raise ValueError(
                f"{values.entry_name(argument.name, place)} is "
                f"{'all zeros' if metric == 'cosine' else 'constant'}, so its {metric} distances "
                "are undefined. Drop that row, or choose another metric."
            )
