"""Running a fit, and acting on the conditions that it noted.

A fit is a pure function `fit(checks, ...)`. A batch member that fails is zeroed before any
decomposition, and made NaN afterwards. All conditions are read together, and only a failure looks
at the data again.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .. import _backend as backend
from .._backend import Array, compiled, library, namespace
from .._errors import ConvergenceError, warn
from .._input import options
from .._input.values import first_true, in_member
from .checks import Checks, Condition, Fault, Kind, all_hold

R = TypeVar("R")
# Each is given the mask of where its fault lies, and raises or warns.
Explanations = Mapping[Fault, Callable[[Array], object]]

_ERRORS = {
    Kind.BAD_INPUT: ValueError,
    Kind.UNVOUCHED: ConvergenceError,
    Kind.UNCONVERGED: ConvergenceError,
}


class _Outcome(NamedTuple):
    result: Any
    conditions: tuple[Condition, ...]
    all_hold: Array  # if the program has put them together already
    ok: Array  # if failed members are still to be made NaN


@compiled
def nan_where_failed(ok: Array, tree: R) -> R:
    """The arrays, with NaN (or 0, for counts) in each batch member that is not `ok`."""
    xp = namespace(ok)

    def void(x: Array) -> Array:
        if library(x).is_lazy:
            return x if ok else x * xp.nan
        keep = xp.reshape(ok, (*ok.shape, *(1,) * (x.ndim - ok.ndim)))
        is_float = xp.isdtype(x.dtype, "real floating")
        return xp.where(keep, x, xp.nan if is_float else xp.zeros_like(x))

    return tree if backend.known_true(ok) else backend.map_arrays(void, tree)


@compiled
def _run(
    inputs: tuple[Any, ...], fit: Callable[..., Any], branches: bool, fallback: bool, raises: bool
) -> _Outcome:
    checks = Checks(branches, fallback)
    result = fit(checks, *inputs)
    conditions = tuple(checks.conditions)
    if library(checks.ok).is_eager(checks.ok):
        return _Outcome(result, conditions, None, checks.ok)
    result = result if raises else nan_where_failed(checks.ok, result)
    return _Outcome(result, conditions, all_hold(*(c.holds for c in conditions)), None)


def _joined(pieces: Sequence[_Outcome]) -> _Outcome:
    """The outcome of a batch on the host, from those of its slices, which may have noted others."""
    ok = np.concatenate([piece.ok for piece in pieces])
    masks: dict[tuple[Any, ...], Array] = {}
    start = 0
    for piece in pieces:
        for c in piece.conditions:
            everywhere = np.ones((len(ok), *c.holds.shape[1:]), bool)
            mask = masks.setdefault((c.kind, c.message, c.fault), everywhere)
            mask[start : start + len(piece.ok)] &= c.holds
        start += len(piece.ok)
    results = [piece.result for piece in pieces]
    result = backend.map_arrays(lambda *parts: np.concatenate(parts), *results)
    return _Outcome(result, tuple(Condition(mask, *key) for key, mask in masks.items()), None, ok)


def _failures(conditions: Sequence[Condition], together: Array = None) -> list[Condition]:
    """The conditions that failed, on the host and with errors first; none under a trace."""
    if not conditions:
        return []
    together = all_hold(*(c.holds for c in conditions)) if together is None else together
    if backend.read(together) != 0:
        return []
    on_host = backend.map_arrays(backend.to_host, tuple(conditions))
    return sorted((c for c in on_host if not c.holds.all()), key=lambda c: c.kind not in _ERRORS)


def _report(failures: Sequence[Condition], explain: Explanations) -> None:
    for failure in failures:
        if failure.fault is not None and failure.fault in explain:
            explain[failure.fault](~failure.holds)
        message = failure.message.replace("{member}", in_member(first_true(~failure.holds)))
        if failure.kind in _ERRORS:
            raise _ERRORS[failure.kind](message)
        if message:
            warn(message)


def settled(checks: Checks, result: R, explain: Explanations) -> R:
    """For checks made outside a fit: raise their failures or, under a trace, make them NaN."""
    _report(_failures(checks.conditions), explain)
    return nan_where_failed(checks.ok, result)


def run_fit(
    fit: Callable[..., R],
    *inputs: Any,
    check: bool,
    explain: Explanations,
    routes: Sequence[object] = (),
    fallback: bool = True,
    batch_of: Array = None,
) -> R:
    """`fit(checks, *inputs)`, with its failures raised or, without `check`, made NaN.

    With `routes`, each in turn is the last input, until one converges. If every array in and out
    has the batch axes of `batch_of`, the batch may be cut up.
    """
    check = options.flag(check, "check")
    # Where results can be looked at, the usual route runs alone, and is looked at once.
    raises = check and library(backend.first_array(inputs)).has_values(inputs)
    branches = fallback and not raises

    def attempt(arguments: tuple[Any, ...], branches: bool) -> tuple[_Outcome, list[Condition]]:
        pieces = library(batch_of).map_members(
            _run, batch_of, arguments, fit, branches, fallback, raises
        )
        outcome = pieces[0] if len(pieces) == 1 else _joined(pieces)
        if not check and outcome.ok is None and arguments is attempts[-1]:
            return outcome, []  # the program has made its failures NaN
        return outcome, _failures(outcome.conditions, outcome.all_hold)

    attempts = [(*inputs, route) for route in routes] or [inputs]
    for arguments in attempts:
        outcome, failures = attempt(arguments, branches)
        if fallback and any(failure.kind is Kind.UNVOUCHED for failure in failures):
            branches = True
            outcome, failures = attempt(arguments, branches)
        if not any(failure.kind in (Kind.UNCONVERGED, Kind.UNRESOLVED) for failure in failures):
            break
    if check:
        _report(failures, explain)
    result: R = outcome.result
    return (
        nan_where_failed(outcome.ok, result)
        if failures and not check and outcome.ok is not None
        else result
    )
