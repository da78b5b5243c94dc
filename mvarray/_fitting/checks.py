"""The conditions that a fit notes as it goes, without stopping for any."""

import dataclasses
import enum
from collections.abc import Callable
from typing import TypeVar

from .. import _backend as backend
from .._backend import STATIC, Array, Record, library, namespace
from .._errors import WrongKindError
from .._linalg.guard import Guard, everywhere

T = TypeVar("T")


class Fault(enum.Enum):
    """A failure whose message needs another look at the input, which the public function has."""

    VALUES = enum.auto()
    VALUES_OR_ROUTE = enum.auto()  # the usual first pass failed, perhaps for a bad value
    COUNT = enum.auto()
    SCALE = enum.auto()
    COLUMN_WEIGHTS = enum.auto()
    MATRIX = enum.auto()
    FEW_ROWS = enum.auto()
    PERMUTATIONS = enum.auto()
    UNSHARED_COLUMNS = enum.auto()
    FLAT_AXES = enum.auto()


class Kind(enum.Enum):
    BAD_INPUT = enum.auto()
    UNVOUCHED = enum.auto()  # the careful route is needed
    UNCONVERGED = enum.auto()  # another solver is
    UNRESOLVED = enum.auto()  # another solver would be better; a warning if none is left
    DOUBT = enum.auto()


_REQUIRED = (Kind.BAD_INPUT, Kind.UNVOUCHED, Kind.UNCONVERGED)  # these make up `ok`


@dataclasses.dataclass(frozen=True, eq=False)
class Condition(Record):
    holds: Array
    kind: Kind = dataclasses.field(metadata=STATIC)
    message: str = dataclasses.field(default="", metadata=STATIC)  # may hold "{member}"
    fault: Fault | None = dataclasses.field(default=None, metadata=STATIC)


_UNVOUCHED = (
    "The usual route cannot vouch for its accuracy{member}: the data is too near collinear, or "
    "too uneven or extreme in size, for one cross-product. Leave fallback=False out."
)


class Checks(Guard):
    """The conditions of one fit. Each has the batch's shape.

    Unless it `branches`, a guard only notes that the careful steps were needed. `may_branch`
    lets it start to, once the device has been waited for anyway.
    """

    def __init__(self, branches: bool = True, may_branch: bool = True) -> None:
        self.branches = branches
        self.may_branch = may_branch
        self.conditions: list[Condition] = []
        self.ok: Array = None  # whether every requirement so far holds
        self.is_confirmed = False

    def _require(self, condition: Condition) -> None:
        self.conditions.append(condition)
        self.ok = condition.holds if self.ok is None else self.ok & condition.holds

    def _unless_failed(self, holds: Array) -> Array:
        return holds if self.ok is None else holds | ~self.ok

    def require(self, holds: Array, message: str) -> None:
        self._require(Condition(holds, Kind.BAD_INPUT, message))

    def rule_out(self, fault: Fault, holds: Array) -> None:
        self._require(Condition(holds, Kind.BAD_INPUT, fault=fault))

    def converged(
        self, holds: Array, solver: str, remedy: str = "", suspect: Fault | None = None
    ) -> None:
        """On a failure, the input is first searched for the fault that is `suspect`."""
        if not remedy:
            remedy = 'solver="eigh"' if solver == "krylov" else "float64"
        message = f"The {solver} solver did not converge{{member}}. Try {remedy}."
        self._require(Condition(self._unless_failed(holds), Kind.UNCONVERGED, message, suspect))

    def warn_unless(self, holds: Array, message: str, kind: Kind = Kind.DOUBT) -> None:
        self.conditions.append(Condition(holds, kind, message))

    def warn_of(self, fault: Fault, holds: Array) -> None:
        self.conditions.append(Condition(holds, Kind.DOUBT, fault=fault))

    def unless(self, sound: Array, careful: Callable[[], T], usual: T) -> T:
        if self.branches:
            return super().unless(self._unless_failed(sound), careful, usual)
        self.vouch(sound)
        return usual

    def vouch(self, sound: Array) -> None:
        """Note what must hold for the usual route to do without a careful step."""
        self._require(Condition(sound, Kind.UNVOUCHED, _UNVOUCHED, Fault.VALUES_OR_ROUTE))

    def confirms(self, sound: Array) -> bool:
        """The one read also settles the conditions so far, so an ordinary fit needs no other."""
        if not library(sound).is_eager(sound):
            return False
        self.branches = self.may_branch
        doubts = [c.holds for c in self.conditions if c.kind not in _REQUIRED]
        everything = all_hold(sound if self.ok is None else sound & self.ok, *doubts)
        self.is_confirmed = backend.read(everything) == 1
        if self.is_confirmed:
            self.conditions.clear()
        return self.is_confirmed

    def refutes(self, sound: Array) -> bool:
        return self.branches and super().refutes(self._unless_failed(sound))


def all_hold(*masks: Array) -> Array:
    """One scalar that says whether every entry of every mask is true."""
    xp = namespace(masks[0])
    if len(masks) == 1:
        return everywhere(masks[0])
    return xp.all(xp.concat([xp.reshape(mask, (-1,)) for mask in masks]))


def refuse_derivatives(inputs: object, what: str, remedy: str) -> None:
    """Within a fit, where a trace that takes no derivative can be told from one that does."""
    if backend.is_differentiated(inputs):
        raise WrongKindError(
            f"Derivatives through {what} are not built. Pass constants (by stop_gradient, or "
            f"detach), or {remedy}."
        )
