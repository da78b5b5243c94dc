"""The levels of a study. Each has its own terms, residual and permutations.

Without units there is one. With them there are two, as in a split-plot analysis of variance:
between units, where whole units change places, and within them (Anderson and ter Braak, 2003).
"""

import collections
import math
from typing import Any, NamedTuple

import numpy as np

from .._backend import Array
from .._errors import warn
from .._fitting import permuting
from .._fitting import units as grouped
from .._fitting.units import crossed
from .._stats.permutations import Permutations
from .design import Design, design_of, designs_between, share_within
from .study import Study, Term

_LEAST_WITHIN = 0.02  # This is a share of a term's variance.


class Level(NamedTuple):
    design: Design
    permutations: Permutations


def levels_of(
    study: Study, n: int, by: str, permutations: Any, seed: Any, like: Array
) -> list[Level]:
    """List the levels at which terms are tested.

    Without units there is one. With them, the level between units comes first, perhaps once for
    each term, and the level within units last.
    """
    terms, strata, units, *_ = study
    refuse_ids(terms, n)
    if units is None:
        design = design_of(terms, terms, by, n - 1)
        _require_residual(design, f"{n} points have", "a column of ids is no term")
        grouped.require_moving(strata)
        _warn_of_fixed_terms(design, strata)
        return [Level(design, permuting.as_permutations(permutations, seed, n, like, strata))]
    grouped.require_count(permutations)
    count = int(units.max()) + 1
    inner = [term for term in terms if not term.is_constant_within(units)]
    _warn_of_little_variation(inner, units)
    between = designs_between(terms, by, units)
    within = design_of(inner, terms, by, n - count, units)
    _require_residual(between[0], f"{count} units have between them", "the units are no term")
    _require_residual(within, f"{n} points have within their units", "the units are no term")
    cells = crossed(units, strata)
    if within.tested:
        grouped.require_moving(cells)
        _warn_of_fixed_terms(within, None if strata is None else cells)
    of_rows = permuting.as_permutations(permutations, seed, n, like, cells)
    hint = ": rows are permuted within their units anyway"
    classes = grouped.exchangeable_classes(units, strata if between[0].tested else None, hint)
    if not within.tested:
        grouped.require_exchanges(classes)
    for design in between:
        _warn_of_few_arrangements(design, units, classes)
    of_units = grouped.of_whole_units(of_rows, units, classes, like)
    return [*(Level(design, of_units) for design in between), Level(within, of_rows)]


def refuse_ids(terms: list[Term], n: int) -> None:
    """Refuse a term that has a group for each point at once, since its basis would take long."""
    for term in terms:
        if term.groups is not None and term.groups.max() + 1 == n:
            raise ValueError(
                f"design leaves no residual degrees of freedom: {term.described} gives each of "
                f"the {n} points a group of its own. Drop it; a column of ids is no term."
            )


def _require_residual(design: Design, whose: str, hint: str) -> None:
    if design.tested and design.residual_df < 1:
        raise ValueError(
            f"design leaves no residual degrees of freedom: its terms take all {design.rank} that "
            f"{whose}. Use fewer terms or groups; {hint}."
        )


def _warn_of_fixed_terms(design: Design, strata: Any) -> None:
    for term in design.tested if strata is not None else ():
        if term.is_constant_within(strata):
            warn(
                f"The term {term.name!r} is constant within each stratum, so no permutation moves "
                "it and its p-value tests nothing. If the strata are subjects or plots that were "
                "sampled more than once, pass them as units= instead."
            )


def _warn_of_little_variation(terms: list[Term], units: Any) -> None:
    """Warn of a term that barely varies within units.

    A stray label or a rounding error moves a term from between the units to within them.
    """
    count = int(units.max()) + 1
    first = np.unique(units, return_index=True)[1][units]
    for term in (term for term in terms if len(term.parts) == 1):
        column = term.groups if term.values is None else term.values
        varying = len(np.unique(units[column != column[first]]))
        if share_within(term, units) < _LEAST_WITHIN or varying <= max(count // 10, count > 4):
            warn(
                f"{term.described} is nearly constant within units: it varies in {varying} of the "
                f"{count}, with {share_within(term, units):.2g} of its variance. It is tested on "
                "that variation alone. To test it between units, give each unit one value."
            )


def _arrangements(term: Term, first: Any, classes: Any) -> int:
    """Bound the number of different sums of squares that the term can get."""
    values = None if term.values is None else np.unique(term.values, return_inverse=True)[1]
    cells = crossed(term.groups, values)[first].tolist()
    count = math.prod(map(math.factorial, collections.Counter(classes.tolist()).values()))
    alike = collections.Counter(zip(cells, classes.tolist(), strict=True))
    count //= math.prod(map(math.factorial, alike.values()))
    if term.values is not None and len(set(cells)) > 2:
        return count
    # Groups of the same make-up can swap all their units, which changes nothing.
    make_up = collections.defaultdict(set)
    for (cell, own_class), units in alike.items():
        make_up[cell].add((own_class, units))
    twins = collections.Counter(map(frozenset, make_up.values()))
    return count // math.prod(map(math.factorial, twins.values()))


def _warn_of_few_arrangements(design: Design, units: Any, classes: Any) -> None:
    first = np.unique(units, return_index=True)[1]
    for term in design.tested:
        if (count := _arrangements(term, first, classes)) < grouped.FEWEST_ARRANGEMENTS:
            warn(
                f"Units change places only with others of their size, which leaves the term "
                f"{term.name!r} {count} arrangement{'s' * (count > 1)}: too few for its p-value to "
                f"reach 0.05. {grouped.MORE_UNITS}"
            )
