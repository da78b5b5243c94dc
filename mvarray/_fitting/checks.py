"""The conditions that a fit notes as it goes, without stopping for any."""

import dataclasses
import enum

from .. import _backend as backend
from .._backend import STATIC, Array, Record, namespace
from .._errors import WrongKindError


class Fault(enum.Enum):
    """A failure whose message needs another look at the input, which `diagnose` takes."""

    VALUES = enum.auto()
    COUNT = enum.auto()
    SCALE = enum.auto()
    COLUMN_WEIGHTS = enum.auto()
    COVARIANCE = enum.auto()
    PERMUTATIONS = enum.auto()
    OF_THE_METHOD = enum.auto()  # No other method can have this fault.


class Severity(enum.Enum):
    BAD_INPUT = enum.auto()
    REFUSED = enum.auto()  # A fast solver's answer failed its certificate.
    UNCONVERGED = enum.auto()
    DOUBT = enum.auto()


@dataclasses.dataclass(frozen=True, eq=False)
class Condition(Record):
    holds: Array
    severity: Severity = dataclasses.field(metadata=STATIC)
    message: str = dataclasses.field(default="", metadata=STATIC)  # may hold "{member}"
    fault: Fault | None = dataclasses.field(default=None, metadata=STATIC)


_REFUSED = (
    "The fast solver cannot vouch for its accuracy{member}, as %s. The data may be too near "
    "collinear, or too uneven or extreme in size. Leave fallback=False out."
)


class Checks:
    """The conditions of one fit. Each has the batch's shape."""

    def __init__(self) -> None:
        self.conditions: list[Condition] = []
        self.ok: Array = None  # This says whether every requirement so far holds.

    def _require(self, condition: Condition) -> None:
        self.conditions.append(condition)
        self.ok = condition.holds if self.ok is None else self.ok & condition.holds

    def _unless_failed(self, holds: Array) -> Array:
        return holds if self.ok is None else holds | ~self.ok

    def take_over(self, conditions: tuple[Condition, ...]) -> None:
        """Note the conditions that a pass noted on its own device."""
        for condition in conditions:
            (self.conditions.append if condition.severity is Severity.DOUBT else self._require)(
                condition
            )

    def require(self, holds: Array, message: str) -> None:
        self._require(Condition(holds, Severity.BAD_INPUT, message))

    def rule_out(self, fault: Fault, holds: Array) -> None:
        self._require(Condition(holds, Severity.BAD_INPUT, fault=fault))

    def converged(
        self, holds: Array, solver: str, remedy: str = "", suspect: Fault | None = None
    ) -> None:
        """Require that a solver converged.

        On a failure, the input is first searched for the fault that is `suspect`.
        """
        if not remedy:
            remedy = 'solver="eigh"' if solver == "krylov" else "float64"
        message = f"The {solver} solver did not converge{{member}}. Try {remedy}."
        self._require(Condition(self._unless_failed(holds), Severity.UNCONVERGED, message, suspect))

    def warn_unless(self, holds: Array, message: str) -> None:
        self.conditions.append(Condition(holds, Severity.DOUBT, message))

    def warn_of(self, fault: Fault, holds: Array) -> None:
        self.conditions.append(Condition(holds, Severity.DOUBT, fault=fault))

    def certify(self, holds: Array, otherwise: str) -> None:
        """Require one of the things that must hold for a fast solver's answer to stand."""
        message = _REFUSED % otherwise
        self._require(Condition(self._unless_failed(holds), Severity.REFUSED, message))


def side_by_side(masks: tuple[Array, ...]) -> Array:
    xp = namespace(masks[0])
    return xp.concat([xp.reshape(mask, (-1,)) for mask in masks])


def all_hold(*masks: Array) -> Array:
    """Tell in one scalar whether every entry of every mask is true."""
    xp = namespace(masks[0])
    if len(masks) == 1:
        return xp.all(masks[0]) if masks[0].ndim else masks[0]
    return xp.all(side_by_side(masks))


def refuse_derivatives(inputs: object, what: str, remedy: str) -> None:
    """Raise if a derivative is being taken.

    Call this within a fit, where a trace that takes none can be told from one that does.
    """
    if backend.is_differentiated(inputs):
        raise WrongKindError(
            f"Derivatives through {what} are not built. Pass constants (by stop_gradient, or "
            f"detach), or {remedy}."
        )
