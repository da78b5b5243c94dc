"""Running a fit, and acting on the conditions that it noted.

A fit is a pure function `fit(checks, *inputs, solver)`. Its solvers are tried in turn, the cheapest
first, until one's answer stands. A batch member that fails is zeroed before any decomposition, and
made NaN afterwards. An attempt's conditions are read together, and only a failure looks at the
data again.
"""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .. import _backend as backend
from .._backend import Array, Sight, compiled, library, namespace, replace, sight
from .._errors import ConvergenceError, warn
from .._input import options
from .._input.values import first_true, in_member
from .checks import ANOTHER_SOLVER, Checks, Condition, Fault, Kind, all_hold, side_by_side

R = TypeVar("R")
# Each is given the mask of where its fault lies, and raises or warns.
Explanations = Mapping[Fault, Callable[[Array], object]]

_ERRORS = {
    Kind.BAD_INPUT: ValueError,
    Kind.REFUSED: ConvergenceError,
    Kind.UNCONVERGED: ConvergenceError,
}
_LOG = logging.getLogger("mvarray")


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
def first_accurate(inputs: tuple[Any, ...], fit: Callable[..., R], solvers: tuple[Any, ...]) -> R:
    """The first result that stands, with NaN for its failures. A trace holds every solver."""
    solver, *later = solvers
    checks = Checks()
    if not later:
        result = fit(checks, *inputs, solver)
        return nan_where_failed(checks.ok, result)
    # A refused attempt must leave no NaN in a derivative, so the verdict is reached on constants.
    result = fit(checks, *backend.detach(inputs), solver)
    stands = all_hold(*(c.holds for c in checks.conditions if c.kind in ANOTHER_SOLVER))

    def accepted() -> R:
        if backend.is_differentiated(inputs):
            return first_accurate(inputs, fit, (solver,))
        return nan_where_failed(checks.ok, result)

    return library(stands).branch(~stands, lambda: first_accurate(inputs, fit, (*later,)), accepted)


@compiled
def _attempt(inputs: tuple[Any, ...], fit: Callable[..., Any], raises: bool) -> _Outcome:
    checks = Checks()
    result = fit(checks, *inputs)
    conditions = tuple(checks.conditions)
    if sight(checks.ok) >= Sight.AFTER_A_WAIT:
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


_in_one_array = compiled(side_by_side)


def _failures(conditions: Sequence[Condition], together: Array = None) -> list[Condition]:
    """The conditions that failed, on the host and with errors first; none under a trace."""
    if all(backend.known_true(c.holds) for c in conditions):
        return []
    together = all_hold(*(c.holds for c in conditions)) if together is None else together
    if backend.read(together) != 0:
        return []
    flat = backend.to_host(_in_one_array(tuple(c.holds for c in conditions)))
    masks = np.split(flat, np.cumsum([math.prod(c.holds.shape) for c in conditions])[:-1])
    failed = [
        replace(c, holds=mask.reshape(c.holds.shape))
        for c, mask in zip(conditions, masks, strict=True)
        if not mask.all()
    ]
    return sorted(failed, key=lambda c: c.kind not in _ERRORS)


def _reason(failure: Condition) -> str:
    return failure.message.replace("{member}", in_member(first_true(~failure.holds)))


def _report(failures: Sequence[Condition], explain: Explanations) -> None:
    for failure in failures:
        if failure.fault is not None and failure.fault in explain:
            explain[failure.fault](~failure.holds)
        message = _reason(failure)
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
    solvers: Sequence[object] = (),
    batch_of: Array = None,
) -> R:
    """`fit(checks, *inputs)`, with its failures raised or, without `check`, made NaN.

    With `solvers`, each in turn is the last input. If every array in and out has the batch axes of
    `batch_of`, the batch may be cut up.
    """
    check = options.flag(check, "check")
    has_values = sight(inputs) >= Sight.AFTER_A_WAIT
    if len(solvers) > 1 and not has_values:
        can_branch = sight(inputs) > Sight.NEVER
        return first_accurate(inputs, fit, (*solvers,) if can_branch else (solvers[-1],))

    def attempt(*solver: object, is_last: bool) -> tuple[_Outcome, list[Condition]]:
        arguments = (*inputs, *solver)
        pieces = library(batch_of).map_members(
            _attempt, batch_of, arguments, fit, check and has_values
        )
        outcome = pieces[0] if len(pieces) == 1 else _joined(pieces)
        if is_last and not check and outcome.ok is None:
            return outcome, []  # the program has made its failures NaN
        return outcome, _failures(outcome.conditions, outcome.all_hold)

    waiting = list(solvers)
    while len(waiting) > 1:
        solver = waiting.pop(0)
        outcome, failures = attempt(solver, is_last=False)
        refusal = next((failure for failure in failures if failure.kind in ANOTHER_SOLVER), None)
        if refusal is None:
            waiting = [solver]
            break
        _LOG.debug("%s was refused. %s", solver, _reason(refusal))
        del outcome
        if refusal.fault is Fault.FIRST_PASS:  # which all the fast solvers share
            del waiting[:-1]
    else:
        outcome, failures = attempt(*waiting, is_last=True)
    if check:
        _report(failures, explain)
    if waiting:
        _LOG.debug("%s answered.", waiting[0])
    result: R = outcome.result
    is_unmarked = failures and not check and outcome.ok is not None
    return nan_where_failed(outcome.ok, result) if is_unmarked else result
