"""The rows that each metric is defined for, and the errors for others."""

from collections.abc import Callable
from typing import NamedTuple, NoReturn

from .._backend import Array, library, namespace, to_host
from .._fitting.checks import Checks, Fault
from .._input import values
from .._input.arrays import Argument
from .._linalg.elementary import all_finite
from .by_entries import digest
from .entries import Entries


class _Rule(NamedTuple):
    broken: Callable[[Array], Array]  # by entry, or by row with a last axis of 1
    fault: str


def _all_equal(rows: Array, value: Array | float) -> Array:
    return namespace(rows).all(rows == value, axis=-1, keepdims=True)


def _undefined(what: str, metric: str) -> str:
    return (
        f"{what}, so its {metric} distances are undefined. Drop that row, or choose another metric."
    )


_RULES = {
    "cosine": [_Rule(lambda x: _all_equal(x, 0.0), _undefined("all zeros", "cosine"))],
    "correlation": [
        _Rule(lambda x: _all_equal(x, x[..., :1]), _undefined("constant", "correlation"))
    ],
    "hellinger": [
        _Rule(
            lambda x: x < 0,
            "negative, but Hellinger's distance is for counts. Pass the untransformed data.",
        ),
        _Rule(lambda x: _all_equal(x, 0.0), _undefined("all zeros", "Hellinger")),
    ],
    "aitchison": [
        _Rule(
            lambda x: x < 0,
            "negative, but Aitchison's distance is for counts. Pass the untransformed data.",
        ),
        _Rule(
            lambda x: x == 0,
            "0, which has no logarithm. Add a pseudocount: pass {name} + {pseudocount:g}.",
        ),
    ],
    "gower": [
        _Rule(
            lambda x: namespace(x).isinf(x), "infinite. Make it NaN, which Gower's distance skips."
        ),
        _Rule(
            lambda x: namespace(x).all(namespace(x).isnan(x), axis=-1, keepdims=True),
            _undefined("all gaps", "Gower"),
        ),
    ],
}


def require(checks: Checks, rows: Array, metric: str) -> None:
    xp = namespace(rows)
    if metric != "gower":
        checks.rule_out(Fault.VALUES, all_finite(rows, 2))
    for rule in _RULES.get(metric, ()):
        checks.rule_out(Fault.VALUES, ~xp.any(rule.broken(rows), axis=(-2, -1)))
    if metric == "braycurtis":
        checks.warn_unless(
            ~xp.any(rows < 0, axis=(-2, -1)),
            "Bray-Curtis is meant for counts, and with negative values{member} it can pass 1 "
            'or be infinite. Use the untransformed data, or metric="cityblock".',
        )


def refuse(metric: str, *sets: Argument) -> NoReturn:
    """Raise for whatever `require` found in one of these sets."""
    for argument in sets:
        _refuse(argument, metric)
    raise ValueError(f"The values of {sets[0].name} overflow. Multiply them by a constant.")


def _refuse(argument: Argument, metric: str) -> None:
    if metric != "gower":
        values.refuse_non_finite(argument, remedy='fill it in, drop the row, or use metric="gower"')
    for rule in _RULES.get(metric, ()):
        if place := _first_break(rule, argument.values):
            labels = argument.labels
            entry = values.entry_name(argument.name, place[:-1] if place[-1] < 0 else place)
            if labels.rows is not None and not labels.rows.is_positions:
                entry += f", in {labels.describe_row(place[-2])},"
            pseudocount = _pseudocount(argument.values) if metric == "aitchison" else None
            fault = rule.fault.format(name=argument.name, pseudocount=pseudocount)
            raise ValueError(f"{entry} is {fault}")


def _pseudocount(rows: Array) -> float:
    """Choose a pseudocount to suggest.

    Counts get 1. Shares get about their least value, which stands for a count of 1.
    """
    rows = to_host(rows)
    positive = rows[rows > 0]
    return 1.0 if (positive == positive.round()).all() else float(f"{positive.min():.1g}")


def _first_break(rule: _Rule, rows: Array) -> tuple[int, ...] | None:
    """Find where a rule is first broken. The column is -1 if a whole row breaks it."""
    if library(rows).is_sparse:
        found = values.first_true(rule.broken(digest(Entries.of(rows, rows.dtype))))
        within = found and _first_break(rule, rows[found[0] : found[0] + 1].toarray())
        return (found[0], within[-1]) if found and within else None
    broken = to_host(rule.broken(rows))
    place = values.first_true(broken)
    return place if not place or broken.shape == tuple(rows.shape) else (*place[:-1], -1)


def refuse_unshared(x: Argument, y: Argument) -> None:
    present = [(~to_host(namespace(a.values).isnan(a.values))).astype("float32") for a in (x, y)]
    *member, i, j = values.first_true(present[0] @ present[1].mT == 0) or (0, 0)
    raise ValueError(
        f"No column is observed in both {x.labels.describe_row(i)} of {x.name} and "
        f"{y.labels.describe_row(j)} of {y.name}{values.in_member((*member,))}, so their Gower "
        "distance is undefined. Drop one of them."
    )
