"""Running a fit, and acting on what it found.

A fit is a pure function `fit(checks, ...)` that notes its conditions in `checks` as it goes, and
never stops for one. A batch member that fails is zeroed before any decomposition, and made NaN
afterwards. All conditions are read together, and only a failure looks at the data again.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

from .. import _backend as backend
from .._backend import STATIC, Array, Record, compiled, library, namespace
from .._errors import ConvergenceError, WrongKindError, warn
from .._input import options
from .._input.values import first_true, in_member
from .solvers import Solver

R = TypeVar("R")
Explanations = Mapping[str, Callable[[Array], object]]

_ERRORS = {"error": ValueError, "unconverged": ConvergenceError}


@dataclasses.dataclass(frozen=True, eq=False)
class _Condition(Record):
    holds: Array
    kind: str = dataclasses.field(metadata=STATIC)
    message: str = dataclasses.field(metadata=STATIC)


class Checks:
    """The conditions of one fit. Each has the batch's shape.

    A message may hold "{member}", for the batch member at fault. One that needs a look at the data
    is only a name, which `fitted` finds in its `explain`.
    """

    def __init__(self) -> None:
        self.conditions: list[_Condition] = []
        self.ok: Array = None  # whether every requirement so far holds

    def require(self, holds: Array, message: str, kind: str = "error") -> None:
        self.conditions.append(_Condition(holds, kind, message))
        self.ok = holds if self.ok is None else self.ok & holds

    def converged(self, holds: Array, solver: str, remedy: str = "") -> None:
        remedy = remedy or ('solver="eigh"' if solver == "krylov" else "float64")
        message = f"The {solver} solver did not converge{{member}}. Try {remedy}."
        self.require(holds if self.ok is None else holds | ~self.ok, message, "unconverged")

    def warn_unless(self, holds: Array, message: str, kind: str = "warning") -> None:
        """One of kind "unresolved" is given only if no solver is left to try."""
        self.conditions.append(_Condition(holds, kind, message))


def refuse_derivatives(inputs: object, what: str, remedy: str) -> None:
    """Within a fit, where a trace that takes no derivative can be told from one that does."""
    if backend.is_differentiated(inputs):
        raise WrongKindError(
            f"Derivatives through {what} are not built. Pass constants (by stop_gradient, or "
            f"detach), or {remedy}."
        )


@compiled
def voided(ok: Array, tree: R) -> R:
    """The arrays, with NaN (or 0, for counts) in each batch member that is not `ok`."""
    xp = namespace(ok)

    def void(x: Array) -> Array:
        if library(x).is_lazy:
            return x if ok else x * xp.nan
        keep = xp.reshape(ok, (*ok.shape, *(1,) * (x.ndim - ok.ndim)))
        is_float = xp.isdtype(x.dtype, "real floating")
        return xp.where(keep, x, xp.nan if is_float else xp.zeros_like(x))

    return tree if backend.surely(ok) else backend.map_arrays(void, tree)


@compiled
def _run(inputs: tuple[Any, ...], fit: Callable[..., Any]) -> tuple[Any, tuple[Any, ...], Array]:
    """The result, its conditions, and `ok` if the voiding is still to do."""
    checks = Checks()
    result = fit(checks, *inputs)
    ok = checks.ok
    if library(ok).is_eager(ok):
        return result, tuple(checks.conditions), ok
    return voided(ok, result), tuple(checks.conditions), None


@compiled
def _all_hold(conditions: tuple[_Condition, ...]) -> Array:
    xp = namespace(conditions[0].holds)
    return xp.all(xp.concat([xp.reshape(c.holds, (-1,)) for c in conditions]))


def _failures(conditions: tuple[_Condition, ...]) -> list[_Condition]:
    """On the host, errors first; none under a trace."""
    if all(backend.surely(c.holds) for c in conditions) or backend.read(_all_hold(conditions)) != 0:
        return []
    failed = [c for c in backend.map_arrays(backend.to_host, conditions) if not c.holds.all()]
    return sorted(failed, key=lambda c: c.kind not in _ERRORS)


def _report(failures: Sequence[_Condition], explain: Explanations) -> None:
    for failure in failures:
        if failure.message in explain:
            explain[failure.message](~failure.holds)
            continue
        message = failure.message.replace("{member}", in_member(first_true(~failure.holds)))
        if failure.kind in _ERRORS:
            raise _ERRORS[failure.kind](message)
        warn(message)


def settled(checks: Checks, result: R, explain: Explanations) -> R:
    """For checks made outside a fit: raise their failures or, under a trace, make them NaN."""
    _report(_failures(tuple(checks.conditions)), explain)
    return voided(checks.ok, result)


def fitted(
    fit: Callable[..., R],
    *inputs: Any,
    check: bool,
    explain: Explanations,
    solvers: Sequence[Solver] = (),
    batch_of: Array = None,
) -> R:
    """`fit(checks, *inputs)`, with its failures raised or, without `check`, made NaN.

    With `solvers`, each in turn is the last input, until one converges. If every array in and out
    has the batch axes of `batch_of`, the batch may be cut up.
    """
    check = options.flag(check, "check")
    attempts = [(*inputs, s) for s in solvers] or [inputs]
    for attempt in attempts:
        result, conditions, ok = library(batch_of).map_members(_run, batch_of, attempt, fit)
        is_last = attempt is attempts[-1]
        failures = _failures(conditions) if check or ok is not None or not is_last else []
        if is_last or not any(f.kind in ("unconverged", "unresolved") for f in failures):
            break
    if check:
        _report(failures, explain)
    outcome: R = voided(ok, result) if failures and not check and ok is not None else result
    return outcome
