"""The metadata of a study, read: its terms, strata and units, for the points that have them all."""

import itertools
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._backend import require_memory
from .._errors import WrongKindError
from .._fitting.units import as_groupings, codes_of, crossed
from .._input import kinds, row_values
from .._input.labels import listed
from .._input.readers.columns import Column, as_floats, days_remedy
from .._input.row_values import Described, Points
from . import formulas


class Term(NamedTuple):
    name: Hashable
    described: str  # for an error
    parts: frozenset[int]  # the variables that it is the product of
    groups: Any  # each point's cell, by the factors among them; None if there is no factor
    values: Any  # the product of the covariates among them; None if there is none
    averaged_over: Any = None  # each point's unit, if only the units' means are meant

    @property
    def columns(self) -> Any:
        cells = 1.0 if self.groups is None else indicators(self.groups)
        return cells if self.values is None else cells * self.values[:, None]

    def is_constant_within(self, sets: Any) -> bool:
        """Whether its columns are, in each of the sets of points 0, 1, ..."""
        first = np.unique(sets, return_index=True)[1][sets]
        values = np.ones(len(sets)) if self.values is None else self.values
        same_cell = (
            self.groups is None or ((self.groups == self.groups[first]) | (values == 0)).all()
        )
        return bool(same_cell and (values == values[first]).all())


class Study(NamedTuple):
    terms: list[Term]
    strata: Any  # each point's, as 0, 1, ...; or None
    units: Any
    kept: list[int] | None  # None if every point is


class _Variable(NamedTuple):
    column: Column  # of kind "f" for a covariate, and of any other for a factor
    described: str


def indicators(codes: Any) -> Any:
    groups = int(codes.max()) + 1
    work = f"A basis of {groups:,} groups among {len(codes):,} points"
    require_memory(codes, 8 * 7 * len(codes) * groups, work, "Merge groups, or drop that term.")
    return (codes[:, None] == np.arange(codes.max() + 1)).astype(float)


def groups_of(column: Column, name: str) -> tuple[Any, tuple[Hashable, ...]]:
    codes, groups = row_values.group_codes(column)
    require_two(groups, name)
    return codes, groups


def require_two(groups: tuple[Hashable, ...], name: str) -> None:
    if len(groups) == 1:
        raise ValueError(
            f"{name} has only one group, {groups[0]!r}, so there is nothing to compare. Drop it, "
            "or add points from another group."
        )


def _in_order(given: Described, described: str, points: Points) -> _Variable:
    """The doubts are about the whole column, since one row that is left out can set its type."""
    column = given.in_order(described, points)
    if column.kind == "O" and column.levels is None:
        kinds.warn_if_not_groups(given.whole.items, described)
    return _Variable(column, described)


def _lone_vector(design: Any, points: Points) -> _Variable:
    column, _ = _in_order(row_values.as_described(design, "design", points), "design", points)
    kinds.warn_of_lone_vector(column.items, column.kind, "design")
    name = getattr(design, "name", None)
    if not (isinstance(name, str) and name):
        name = "x" if column.kind == "f" else "groups"
    return _Variable(column._replace(name=name), "design")


def _one_term_a_column(design: Any, points: Points) -> list[_Variable]:
    given = row_values.as_columns(design, "design", points)
    if given is None:
        return [_lone_vector(design, points)]
    if not given:
        raise ValueError("design has no columns. Give it one for each term.")
    variables = [_in_order(one, f"Column {one.whole.name!r} of design", points) for one in given]
    for column, described in variables:
        if column.kind in "iu":
            raise WrongKindError(
                f"{described} holds whole numbers, which could be groups or a quantity. Convert it "
                "to text or categories for groups, as with .astype(str), or to floats for a "
                "covariate, as with .astype(float)."
            )
        _refuse_dates(column, described, "convert it to text, as with .astype(str)")
    return variables


def _refuse_dates(column: Column, described: str, for_groups: str) -> None:
    if column.kind in "mM":
        raise WrongKindError(
            f"{described} holds dates or times, which could be groups or a quantity. For groups, "
            f"{for_groups}; for a covariate, {days_remedy(column, 'design')}."
        )


def _named(design: Any, wanted: list[formulas.Variable], points: Points) -> list[_Variable]:
    given = row_values.as_columns(design, "design", points, [v.column for v in wanted])
    if given is None:
        raise WrongKindError(
            "With a formula, design must be a data frame or a dictionary of columns, not a "
            f"{type(design).__name__}."
        )
    variables = []
    for written, name, is_categorical in wanted:
        found = [one for one in given if str(one.whole.name) == name]
        if len(found) != 1:
            raise ValueError(
                f"formula names {name!r}, but design has {len(found) or 'no'} columns of that "
                f"name. Its columns are {listed(_names_in(design), 30)}."
            )
        described = f"Column {name!r} of design"
        if is_categorical:
            column = found[0].in_order(described, points)._replace(kind="O")
            if column.levels is None:
                kinds.warn_of_typed_gaps(column.items, described)
        else:
            column, _ = _in_order(found[0], described, points)
            _refuse_dates(column, described, f"write C({name})")
        if column.kind in "iu":
            column = column._replace(kind="f", items=as_floats(column.items))
        variables.append(_Variable(column._replace(name=written), described))
    return variables


def _covariate(variable: _Variable, points: Points, may_shift: bool) -> Any:
    values = np.array(variable.column.items, dtype=float)
    if not np.isfinite(values).all():
        row = points.labels.describe_row(int(np.argmin(np.isfinite(values))))
        raise ValueError(
            f"{variable.described} is infinite at {row}. Correct it, or drop that point."
        )
    if (values == values[0]).all():
        raise ValueError(f"{variable.described} is constant, so it can explain nothing. Drop it.")
    values = values - values[0] if may_shift else values
    return values / abs(values).max()


def _without_rounding(variable: _Variable, units: Any) -> _Variable:
    """A covariate that varies within units only as float32 rounds is constant within them."""
    if units is None or variable.column.kind != "f":
        return variable
    values = np.array(variable.column.items, dtype=float)
    firsts = values[np.unique(units, return_index=True)[1][units]]
    if not np.isfinite(values).all():
        return variable
    rounding = np.minimum(np.finfo("float32").eps * abs(values), 1e-4 * np.ptp(values))
    is_constant = (abs(values - firsts) <= rounding).all()
    return (
        variable._replace(column=variable.column._replace(items=firsts))
        if is_constant
        else variable
    )


def _term(
    parts: tuple[int, ...], model: list[tuple[int, ...]], variables: list[_Variable], points: Points
) -> Term:
    own = [variables[i] for i in parts]
    # A covariate's origin matters to an interaction, unless the model has all the terms within it.
    may_shift = all(
        set(inner) in map(set, model)
        for size in range(1, len(parts))
        for inner in itertools.combinations(parts, size)
    )
    groups = crossed(*(groups_of(*v)[0] for v in own if v.column.kind != "f"))
    covariates = [_covariate(v, points, may_shift) for v in own if v.column.kind == "f"]
    values = np.prod(covariates, axis=0) if covariates else None
    if len(own) == 1:
        return Term(own[0].column.name, own[0].described, frozenset(parts), groups, values)
    name = ":".join(str(v.column.name) for v in own)
    return Term(name, f"The term {name!r}", frozenset(parts), groups, values)


def _names_in(design: Any) -> list[Any]:
    names = getattr(design, "column_names", None) or getattr(design, "columns", ())
    return list(design if isinstance(design, Mapping) else names)


def _groupings(design: Any, points: Points, **given: Any) -> dict[str, Column]:
    """Strata and units, each given by itself or as the name of one of the design's columns."""
    ids = row_values.id_column(design, "design", points)
    groupings: dict[str, Column] = {}
    for name, x in given.items():
        if isinstance(x, str) and x in _names_in(design):
            x = (row_values.as_columns(design, "design", points, [x]) or [])[0]
        elif x is not None and ids and ids.order and not row_values.has_labels(x):
            raise ValueError(
                f"design is matched to the points by its column {ids.whole.name!r}, but {name} has "
                f"no labels, so its order is unknown. Put it in design, and give {name} its name."
            )
        groupings |= as_groupings(points, **{name: x})
    return groupings


def as_study(design: Any, formula: Any, strata: Any, units: Any, points: Points) -> Study:
    model: list[tuple[int, ...]]
    if formula is None:
        variables = _one_term_a_column(design, points)
        model = [(i,) for i in range(len(variables))]
    else:
        written = formulas.parsed(formula, _names_in(design))
        wanted = list(dict.fromkeys(variable for term in written for variable in term))
        variables = _named(design, wanted, points)
        model = [tuple(map(wanted.index, term)) for term in written]
    groupings = _groupings(design, points, strata=strata, units=units)
    kept = row_values.complete_rows(
        [*((v.described, v.column) for v in variables), *groupings.items()], points
    )
    variables = [v._replace(column=row_values.among(v.column, kept)) for v in variables]
    codes = codes_of(groupings, kept)
    variables = [_without_rounding(v, codes.get("units")) for v in variables]
    terms = [_term(parts, model, variables, points.among(kept)) for parts in model]
    return Study(terms, codes.get("strata"), codes.get("units"), kept)
