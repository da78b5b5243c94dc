"""The matrix of distances between rows."""

import dataclasses
from typing import Any, Literal, get_args

from .. import _backend as backend
from .._backend import STATIC, Array, Record, compiled, entry, is_array, library, namespace, to_host
from .._backend.sparse import sparse_library
from .._backend.tiles import Rows
from .._errors import WrongKindError
from .._fitting import size
from .._fitting.checks import Checks, Fault
from .._fitting.diagnosis import Given
from .._fitting.running import run_fit
from .._input import arrays, options, square
from .._input.arrays import Argument
from .._input.labels import UNLABELLED, Labels
from .._input.readers import frames
from .._linalg.elementary import all_finite
from .._results.frames import square_frame
from . import by_entries, domain
from .entries import Entries
from .metrics import METRICS, gower

MetricName = Literal[
    "euclidean",
    "cityblock",
    "chebyshev",
    "cosine",
    "correlation",
    "braycurtis",
    "canberra",
    "jaccard",
    "hamming",
    "hellinger",
    "aitchison",
    "gower",
    "manhattan",
    "l1",
    "l2",
]
TAKE_CATEGORIES = ("gower", "hamming")
_ALIASES = {"manhattan": "cityblock", "l1": "cityblock", "l2": "euclidean"}


@dataclasses.dataclass(frozen=True, eq=False)
class Metric(Record):
    """A metric, with what Gower's has learnt from the table so that new rows are measured alike."""

    name: str = dataclasses.field(metadata=STATIC)
    nominal: tuple[bool, ...] = dataclasses.field(default=(), metadata=STATIC)
    ranges: Array = None


def metric_name(metric: Any) -> str:
    name: str = options.one_of(metric, "metric", get_args(MetricName))
    return _ALIASES.get(name, name)


def as_rows(
    x: object, name: str, metric: str, wanted: Labels | None = None, **options: Any
) -> Argument:
    """Read the rows of a table whose distances are wanted.

    `wanted` has the labels of the rows that these will be measured against.
    """
    options |= {
        "gaps": metric == "gower",
        "categories": "all" if metric in TAKE_CATEGORIES else "none",
        "allow_sparse": metric in by_entries.METRICS,
    }
    if library(x).is_sparse and metric not in by_entries.METRICS:
        raise WrongKindError(
            f"{name} is sparse, which these metrics take: {', '.join(by_entries.METRICS)}. "
            f"For {metric}, pass {name}.toarray()."
        )
    rows = arrays.as_matrix(x, name, wanted=wanted or UNLABELLED, **options)
    arrays.require_rows(rows, 1)
    if wanted is None:
        square.warn_if_not_observations(
            rows, "use it as it is, with no metric", "convert it to distances, as by sqrt(2 - 2 s)"
        )
    if wanted is not None and rows.labels.levels and not wanted.levels:
        raise ValueError(
            f"{name} holds text or categories, but the rows that it is measured against hold only "
            "numbers. Give both the same kinds of column."
        )
    return rows


def in_common(*sets: Argument) -> tuple[Argument, ...]:
    """Bring the sets of rows into one library, float type and batch shape."""
    p = sets[0].values.shape[-1]
    q = sets[-1].values.shape[-1]
    if p != q:
        raise ValueError(
            f"{sets[0].name} has {p} columns but {sets[-1].name} has {q}. They must hold the same "
            "variables."
        )
    like = arrays.working_type(*sets)
    batch = arrays.common_batch(**{s.name: tuple(s.values.shape[:-2]) for s in sets})
    if batch and any(library(s.values).is_sparse for s in sets):
        raise ValueError("Sparse rows take no batch axes, nor does what they are measured against.")

    def placed(s: Argument) -> Array:
        if library(s.values).is_sparse and library(backend.prototype(s.values)) is library(like):
            return sparse_library(s.values).compressed_rows(s.values, like.dtype)
        return arrays.with_batch(arrays.floating(s, like), batch)

    return tuple(s._replace(values=placed(s)) for s in sets)


@compiled
def _ranges(sets: Rows) -> Array:
    xp = namespace(sets[0])
    rows = xp.concat(sets, axis=-2)
    low, high = (xp.where(xp.isnan(rows), end, rows) for end in (xp.inf, -xp.inf))
    ranges = xp.max(high, axis=-2) - xp.min(low, axis=-2)
    return xp.where(ranges > 0, ranges, 0.0)


def metric_for(name: str, *sets: Argument) -> Metric:
    if name != "gower":
        return Metric(name)
    nominal = tuple(levels is not None and not levels.ordered for levels in sets[0].labels.levels)
    return Metric(name, nominal, _ranges(tuple(s.values for s in sets)))


def _fit(checks: Checks, sets: Rows, metric: Metric) -> Array:
    for rows in sets:
        domain.require(checks, rows, metric.name)
    if metric.name != "gower":
        return METRICS[metric.name](sets)
    d = gower(sets, metric.ranges, metric.nominal)
    checks.rule_out(Fault.OF_THE_METHOD, all_finite(d, 2))
    return d


def _fit_entries(checks: Checks, like: Array, sets: tuple[Entries, ...], metric: str) -> Array:
    for rows in sets:
        domain.require(checks, by_entries.digest(rows), metric)
    return by_entries.METRICS[metric](sets, like)


def between(sets: tuple[Argument, ...], metric: Metric, check: bool) -> Array:
    """Measure the distances within one set, or between two that are `in_common`.

    The second may be a fit's `Entries`.
    """
    tables = [s.values for s in sets]
    x, y = tables[0], tables[-1]
    like = arrays.working_type(sets[0])
    remedy = 'Use fewer rows or float32; mv.pcoa(x, metric="euclidean") builds no such matrix.'
    size.require_room(like, x.shape, x.shape[-2] * y.shape[-2], "The distance matrix", remedy)
    read = [s for s in sets if not isinstance(s.values, Entries)]
    given = Given(
        refuse_values=lambda: domain.refuse(metric.name, *read),
        explain=lambda _: domain.refuse_unshared(sets[0], sets[-1]),
    )
    takes_entries = library(x).is_sparse or (x.ndim == 2 and by_entries.can_take(x))
    if isinstance(y, Entries) and not takes_entries:
        tables[-1] = arrays.with_batch(backend.cast(y.whole(like), like.dtype), x.shape[:-2])
    is_sparse = any(isinstance(t, Entries) or library(t).is_sparse for t in tables)
    if is_sparse or by_entries.pays(tables, metric.name):
        entries = tuple(t if isinstance(t, Entries) else Entries.of(t, like.dtype) for t in tables)
        return run_fit(_fit_entries, like, entries, metric.name, check=check, given=given)
    return run_fit(_fit, tuple(tables), metric, check=check, given=given)


@entry
def distances(
    x: Array,
    y: Array | None = None,
    /,
    *,
    metric: MetricName = "euclidean",
    labelled: bool = False,
    check: bool = True,
) -> Array:
    """Measure the distances from the rows of `x` to the rows of `y`, or to each other.

    Parameters
    ----------
    x : (..., n, p) array, sparse matrix or data frame
        One observation a row. A sparse one is never made dense, and takes "braycurtis", "jaccard",
        "cityblock", "euclidean", "cosine" and "hellinger".
    y : (..., m, p) array, sparse matrix or data frame, optional
        Other rows, with the same columns.
    metric : str
        SciPy's "euclidean" (or "l2"), "cityblock" (or "manhattan", "l1"), "chebyshev", "cosine",
        "correlation", "braycurtis", "canberra", "jaccard" and "hamming"; vegan's "hellinger" and
        "aitchison"; or "gower", which takes gaps, text and categories. Jaccard compares which
        entries are not zero. Two rows of zeros are at distance 0 under Bray-Curtis, Canberra and
        Jaccard.
    labelled : bool
        Return a data frame, with the rows' labels on both axes.
    check : bool
        Raise for bad values. If False, or under a trace, they make that batch member NaN.

    Returns
    -------
    (..., n, m) array, or data frame
        Without `y` it is exactly symmetric, with an exactly zero diagonal.

    See Also
    --------
    pcoa : A map of points from their distances.
    permanova : A test of what explains the distances.

    References
    ----------
    .. [1] Legendre, P. and Legendre, L. (2012). Numerical Ecology, 3rd English edition. Elsevier.
    .. [2] Gower, J. C. (1971). A general coefficient of similarity and some of its properties.
       Biometrics 27.

    Examples
    --------
    >>> import mvarray as mv
    >>> mv.distances([[0, 0], [3, 4]])
    array([[0., 5.],
           [5., 0.]])
    """
    name = metric_name(metric)
    labelled = options.flag(labelled, "labelled")
    has_kinds = name in TAKE_CATEGORIES and y is not None and not is_array(y)
    first = as_rows(x, "x", name, hints=frames.declared_levels(y) if has_kinds else {})
    sets = in_common(first, *([] if y is None else [as_rows(y, "y", name, first.labels)]))
    if labelled and sets[0].values.ndim > 2:
        raise ValueError("labelled=True gives one frame, so x and y may have no batch axes.")
    d = between(sets, metric_for(name, *sets), check)
    return square_frame(to_host(d), first.labels, sets[-1].labels) if labelled else d
