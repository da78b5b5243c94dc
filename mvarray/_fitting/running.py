"""Running a fit, and acting on the conditions that it noted.

A fit is a pure function `fit(checks, *inputs)`. A batch member that fails is zeroed before any
decomposition, and made NaN afterwards. The conditions are read together, and only a failure looks
at the data again.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .. import _backend as backend
from .._backend import Array, Sight, compiled, library, namespace, replace, sight
from .._errors import ConvergenceError, warn
from .._input import options
from .._input.values import first_true, in_member
from .._tables.rows import Rows
from .checks import Checks, Condition, Severity, all_hold, side_by_side
from .diagnosis import Given, diagnose

R = TypeVar("R")

_ERRORS = {
    Severity.BAD_INPUT: ValueError,
    Severity.REFUSED: ConvergenceError,
    Severity.UNCONVERGED: ConvergenceError,
}


class _Outcome(NamedTuple):
    result: Any
    conditions: tuple[Condition, ...]
    all_hold: Array  # if the program has put them together already
    ok: Array  # if failed members are still to be made NaN


@compiled
def nan_where_failed(ok: Array, tree: R) -> R:
    """Put NaN, or 0 for counts, in every array of each batch member that is not `ok`."""
    xp = namespace(ok)

    def void(x: Array) -> Array:
        if library(x).is_lazy:
            return x if ok else x * xp.nan
        keep = xp.reshape(ok, (*ok.shape, *(1,) * (x.ndim - ok.ndim)))
        is_float = xp.isdtype(x.dtype, "real floating")
        return xp.where(keep, x, xp.nan if is_float else xp.zeros_like(x))

    return tree if backend.known_true(ok) else backend.map_arrays(void, tree)


def _attempt(inputs: tuple[Any, ...], fit: Callable[..., Any], raises: bool) -> _Outcome:
    checks = Checks()
    result = fit(checks, *inputs)
    conditions = tuple(checks.conditions)
    if sight(checks.ok) >= Sight.AFTER_A_WAIT:
        return _Outcome(result, conditions, None, checks.ok)
    result = result if raises else nan_where_failed(checks.ok, result)
    return _Outcome(result, conditions, all_hold(*(c.holds for c in conditions)), None)


_in_one_program = compiled(_attempt)


def _joined(pieces: Sequence[_Outcome]) -> _Outcome:
    """Join the outcomes of a batch's slices on the host.

    They may have noted different conditions.
    """
    ok = np.concatenate([piece.ok for piece in pieces])
    masks: dict[tuple[Any, ...], Array] = {}
    start = 0
    for piece in pieces:
        for c in piece.conditions:
            everywhere = np.ones((len(ok), *c.holds.shape[1:]), bool)
            mask = masks.setdefault((c.severity, c.message, c.fault), everywhere)
            mask[start : start + len(piece.ok)] &= c.holds
        start += len(piece.ok)
    results = [piece.result for piece in pieces]
    result = backend.map_arrays(lambda *parts: np.concatenate(parts), *results)
    return _Outcome(result, tuple(Condition(mask, *key) for key, mask in masks.items()), None, ok)


_in_one_array = compiled(side_by_side)


def _failures(conditions: Sequence[Condition], together: Array = None) -> list[Condition]:
    """Fetch the conditions that failed, with errors first. Under a trace there are none."""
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
    return sorted(failed, key=lambda c: c.severity not in _ERRORS)


def _reason(failure: Condition) -> str:
    return failure.message.replace("{member}", in_member(first_true(~failure.holds)))


def _report(failures: Sequence[Condition], given: Given) -> None:
    for failure in failures:
        if failure.fault is not None:
            diagnose(failure.fault, ~failure.holds, given)
        message = _reason(failure)
        if failure.severity in _ERRORS:
            raise _ERRORS[failure.severity](message)
        if message:
            warn(message)


def settled(checks: Checks, result: R, given: Given) -> R:
    """Raise the failures of checks made outside a fit or, under a trace, make them NaN."""
    _report(_failures(checks.conditions), given)
    return nan_where_failed(checks.ok, result)


def run_fit(
    fit: Callable[..., R],
    *inputs: Any,
    check: bool,
    given: Given,
    batch_of: Array = None,
    is_hostable: bool = False,
) -> R:
    """Run `fit(checks, *inputs)`, and raise its failures or, without `check`, make them NaN.

    A failure is explained from what the public function was `given`.

    If every array in and out has the batch axes of `batch_of`, the batch may be cut up. A fit
    `is_hostable` if it has no batch, and touches rows only through the passes of its tables. An
    eager call then gives it NumPy arrays for its other inputs, and sends the result back.
    """
    check = options.flag(check, "check")
    like = backend.first_array(inputs)
    is_hosted = is_hostable and backend.may_use_host(inputs)
    if is_hosted:
        outcome = _attempt(tuple(map(_hosted, inputs)), fit, check)
    else:
        raises = check and sight(inputs) >= Sight.AFTER_A_WAIT
        pieces = library(batch_of).passes.map_members(
            _in_one_program, batch_of, inputs, fit, raises
        )
        outcome = pieces[0] if len(pieces) == 1 else _joined(pieces)
    if check:
        _report(_failures(outcome.conditions, outcome.all_hold), given)
    result, ok = outcome.result, outcome.ok
    stands = check or ok is None or backend.known_true(ok)
    if is_hosted:
        result, ok = backend.placed((result, None if stands else ok), like)
    final: R = result if stands else nan_where_failed(ok, result)
    return final


def _hosted(operand: Any) -> Any:
    if isinstance(operand, Rows):
        return replace(operand, is_hosted=True)
    return backend.placed(operand, backend.HOST)
