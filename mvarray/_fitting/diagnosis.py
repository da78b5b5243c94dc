"""Naming what is wrong with the input, once a fit has noted a fault.

A fit sees a fault only in its own small results, such as a sum that is NaN. So each public
function says what it was `Given`, and `diagnose` searches that for the place and the remedy.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn

import numpy as np

from .. import _backend as backend
from .._backend import Array, namespace
from .._gaps import dropping, filling
from .._gaps.rules import Missing
from .._input import covariance, dissimilarities, values
from .._input.arrays import Argument, working_type
from .._input.covariance import Covariance
from .._input.labels import UNLABELLED, Labels
from .._stats.permutations import Permutations
from .._tables.table import Table
from .checks import Fault


class Given(NamedTuple):
    """The input of a fit, as its caller knows it. A function leaves out what it does not take."""

    table: Table | None = None
    sets: Sequence[Argument] = ()  # from which the table was made
    covariates: Sequence[Argument] = ()  # its last part, whose gaps are never filled
    missing: Missing = Missing()
    remedy: str = ""  # for a gap that no rule of `missing` serves, if the usual one does not fit
    ddof: float = 1
    scale: Array = None
    column_weights: Array = None
    distances: Argument | None = None
    covariance: Covariance | None = None
    labels: Labels = UNLABELLED  # the labels of the covariance matrix
    permutations: Permutations | None = None
    # A method that asks more of its values than that they be finite searches them itself.
    refuse_values: Callable[[], object] | None = None
    # This raises or warns for `Fault.OF_THE_METHOD`, given the mask of where it lies.
    explain: Callable[[Array], object] | None = None


def diagnose(fault: Fault, where: Array, given: Given) -> None:
    """Raise for a fault, which lies in the batch members that the mask `where` marks.

    This returns if the fault was only suspected and is not found, or if it merits only a warning.
    """
    match fault:
        case Fault.VALUES:
            _refuse_values(given)
        case Fault.COUNT:
            _refuse_count(where, given)
        case Fault.SCALE:
            _refuse_scale(given.scale, given.sets[0].labels)
        case Fault.COLUMN_WEIGHTS:
            _refuse_column_weights(given.column_weights, given.sets[0].labels)
        case Fault.COVARIANCE if given.covariance is not None:
            covariance.refuse_matrix(given.covariance, given.labels)
        case Fault.PERMUTATIONS if given.permutations is not None:
            _refuse_permutations(given.permutations)
        case Fault.OF_THE_METHOD if given.explain is not None:
            given.explain(where)


def _refuse_values(given: Given) -> None:
    if given.refuse_values is not None:
        given.refuse_values()
    elif given.distances is not None:
        dissimilarities.refuse_distances(given.distances, working_type(given.distances))
    elif given.table is not None:
        _refuse_table(given.table, given)
    else:
        for argument in given.sets:
            values.refuse_non_finite(argument)


def _refuse_table(table: Table, given: Given) -> None:
    """Raise for whatever made a table's sums NaN or inf."""
    missing = given.missing
    values.refuse_weights(table.weights)
    for argument in given.covariates:
        values.refuse_non_finite(argument, table.weights, given.remedy or missing.remedy)
    remedy = missing.remedy or given.remedy or "fill it in, drop the row or give it weight 0"
    for argument in given.sets:
        if missing.fills:
            values.refuse_infinite(argument, table.weights)
        else:
            values.refuse_non_finite(argument, table.weights, remedy, offered=missing.offered)
    names = " and ".join(argument.name for argument in given.sets)
    raise ValueError(
        f"The values or weights of {names} are at the very edge of the range of "
        f"{table.like.dtype}, and overflow. Multiply them by a constant."
    )


def _refuse_count(too_few: Array, given: Given) -> NoReturn:
    """Raise for too few observations, and blame the gaps if it is they that left too few."""
    if given.covariance is not None:
        values.refuse_too_few(too_few, given.covariance.total)
    assert given.table is not None
    count = values.count_of(given.table)
    member = values.first_true(too_few) or ()
    if given.missing.drops:
        sets = [*given.sets, *given.covariates]
        dropping.refuse_too_few_left(given.table, sets, member, given.missing)
    if given.missing.fills and count[member] > given.ddof:
        filling.refuse_empty_rows(given.table, given.sets, member)
    values.refuse_too_few(too_few, count, given.ddof)


def _refuse_scale(scale: Array, labels: Labels) -> None:
    good = (scale > 0) & namespace(scale).isfinite(scale)
    values.refuse_unless(good, scale, "scale", "every divisor must be positive and finite", labels)


def _refuse_column_weights(weights: Array, labels: Labels) -> NoReturn:
    good = (weights >= 0) & namespace(weights).isfinite(weights)
    rule = "each must be finite and not negative. Give 0 to a column that should take no part"
    values.refuse_unless(good, weights, "column_weights", rule, labels)
    raise ValueError("column_weights are all 0, which leaves nothing to analyse.")


def _refuse_permutations(permutations: Permutations) -> NoReturn:
    (row,) = values.first_true(~permutations.valid_rows()) or (0,)
    n = permutations.n
    absent = np.setdiff1d(np.arange(n), backend.to_host(permutations.given)[row])
    if not absent.size:
        raise ValueError(
            f"permutations[{row}] moves a row out of its stratum. Pass a count, to have them "
            "drawn within the strata, or leave strata out."
        )
    raise ValueError(
        f"permutations[{row}] is not a permutation: it lacks {absent[0]}. Each row must hold "
        f"0 to {n - 1} once; subtract 1 from R's."
    )
