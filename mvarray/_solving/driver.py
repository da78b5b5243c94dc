"""Solve, measure, and correct: the loop behind every PCA, CCA and PCoA.

A solver takes the textbook's steps, with no guard. One pass then measures its claim on the data,
and a certificate judges what was measured. A claim that is refused is corrected from that, and
measured again. Only if no solver's claim can be made to stand does the careful way run.
"""

import functools
import logging
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from .. import _backend as backend
from .._backend import Array, Sight, known_true, library, namespace, sight
from .._fitting.checks import Checks

Answer = TypeVar("Answer")
Verdict = dict[str, Array]  # Each mask is filed under the words for its failure.

MOST_MEASUREMENTS = 3
_UNSEEN_MEASUREMENTS = 2  # Where no verdict can be seen, every one of them is made.
_LOG = logging.getLogger("mvarray")


class Problem(Protocol):
    """What the driver asks about a claim. Each mask has the batch's shape."""

    incurable: tuple[str, ...]  # the certificate's failures that no correction can mend

    def is_beyond_doubt(self, claim: Any) -> bool:
        """Tell whether a bound on the rounding is seen to spare the measurement."""

    def prospects(self, claim: Any) -> Verdict:
        """Say what must hold of the claim itself, since no correction could mend it."""

    def measure(self, claim: Any, is_first: bool) -> Any:
        """Gather the evidence in one pass. The first may leave out what only a correction needs."""

    def inequalities(self, evidence: Any) -> Verdict:
        """List the inequalities that make up the certificate."""

    def corrected(self, claim: Any, evidence: Any) -> Any:
        """Give a better claim, of the same shapes."""


class Attempt(NamedTuple):
    name: str  # for the log
    problem: Problem
    solve: Callable[[], Any]
    accept: Callable[[Any, Any], Any]  # It makes the answer from a claim and its evidence, if any.


def first_accurate(
    checks: Checks, attempts: Sequence[Attempt], carefully: Callable[[], Answer] | None
) -> Answer:
    """Give the answer of the first attempt that stands, or else the careful one if there is one.

    Without one, what the last attempt's certificate says is noted in `checks`.
    """
    if not attempts:
        assert carefully is not None
        _LOG.debug("The careful way was taken.")
        return carefully()
    (name, problem, solve, accept), *later = attempts
    is_last = not later and carefully is None

    claim, evidence = solve(), None
    verdict = problem.prospects(claim)
    is_hopeful = _all_hold(verdict)
    is_passed_over = not is_last and known_true(~is_hopeful & checks.ok)
    if not is_passed_over and not problem.is_beyond_doubt(claim):
        claim, evidence, certificate = _corrected(problem, claim, is_hopeful & checks.ok)
        verdict = verdict | certificate

    def accepted() -> Answer:
        _log(f"{name} answered", verdict, checks.ok)
        answer: Answer = accept(claim, evidence)
        return answer

    def otherwise() -> Answer:
        _log(f"{name} was refused", verdict, checks.ok)
        return first_accurate(checks, later, carefully)

    if is_last:
        for failure, holds in verdict.items():
            checks.certify(holds, failure)
        return accepted()
    is_refused = ~_all_hold(verdict) & checks.ok
    return library(is_refused).control.branch(is_refused, otherwise, accepted)


def _corrected(problem: Problem, claim: Any, is_hopeful: Array) -> tuple[Any, Any, Verdict]:
    """Correct a claim as needed, and give it with its evidence and the certificate's verdict."""
    can_see = sight(is_hopeful) > Sight.NEVER

    def is_settled(verdict: Verdict) -> Array:
        curable = {"": is_hopeful} | {failure: verdict[failure] for failure in problem.incurable}
        return _all_hold(verdict) | ~_all_hold(curable)

    def measured(claim: Any, is_first: bool) -> tuple[tuple[Any, Verdict], Array]:
        evidence = problem.measure(claim, is_first and can_see)
        verdict = problem.inequalities(evidence)
        return (evidence, verdict), is_settled(verdict)

    def corrected(claim: Any, found: tuple[Any, Verdict]) -> Any:
        evidence, verdict = found
        _log("A claim is corrected", verdict, is_hopeful)
        better = problem.corrected(claim, evidence)
        # In a batch, a member that stands must not be put at risk for the others' sake.
        return _chosen(is_settled(verdict), claim, better)

    limit = MOST_MEASUREMENTS if can_see else _UNSEEN_MEASUREMENTS
    claim, found = backend.improve_until(measured, corrected, claim, limit)
    return claim, *found


def _all_hold(verdict: Verdict) -> Array:
    return functools.reduce(operator.and_, verdict.values())


def _chosen(mask: Array, if_true: Any, if_false: Any) -> Any:
    """Take each batch member's part from one tree or from the other, as the mask says."""
    xp = namespace(mask)

    def of_arrays(a: Array, b: Array) -> Array:
        if a is b:
            return a
        return xp.where(xp.reshape(mask, (*mask.shape, *(1,) * (a.ndim - mask.ndim))), a, b)

    return backend.map_arrays(of_arrays, if_true, if_false)


def _log(event: str, verdict: Verdict, counts: Array) -> None:
    """Say what happened and, for the members that count, what failed."""
    if _LOG.isEnabledFor(logging.DEBUG) and sight(verdict) >= Sight.AFTER_A_WAIT:
        any_of = namespace(counts).any
        failures = [words for words, holds in verdict.items() if any_of(~holds & counts)]
        _LOG.debug("%s%s.", event, f", as {' and '.join(failures)}" if failures else "")
