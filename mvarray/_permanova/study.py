"""The metadata of a study, read: its terms, strata and units, for the points that have them all."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._backend import is_array, require_memory
from .._errors import WrongKindError
from .._fitting.units import as_groupings, codes_of, crossed
from .._input import kinds, row_values
from .._input.labels import listed
from .._input.readers.columns import Column, as_floats, days_remedy
from .._input.row_values import Described, Points
from . import formulas

Model = list[tuple[int, ...]]


class Term(NamedTuple):
    name: Hashable
    described: str  # how an error names it
    parts: frozenset[int]  # the variables that it is the product of
    groups: Any  # each point's cell, by the factors among them; None if there is no factor
    values: Any  # the product of the covariates among them; None if there is none
    averaged_over: Any = None  # each point's unit, if only the units' means are meant
    variables: tuple[Column, ...] = ()  # as they were given, in the order of `parts`

    @property
    def columns(self) -> Any:
        cells = 1.0 if self.groups is None else indicators(self.groups)
        return cells if self.values is None else cells * self.values[:, None]

    def is_constant_within(self, sets: Any) -> bool:
        """Tell whether the term is constant within each set, given each point's set from 0 up."""
        first = np.unique(sets, return_index=True)[1][sets]
        values = np.ones(len(sets)) if self.values is None else self.values
        same_cell = (
            self.groups is None or ((self.groups == self.groups[first]) | (values == 0)).all()
        )
        return bool(same_cell and (values == values[first]).all())


class Study(NamedTuple):
    terms: list[Term]
    strata: Any  # each point's stratum, numbered from 0, or None
    units: Any
    kept: list[int] | None  # the points that take part, or None if all do
    covariates: tuple[Term, ...] = ()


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
    """Put a column in the points' order.

    Any warning is about the whole column, since one row that is left out can set its type.
    """
    column = given.in_order(described, points)
    if column.kind == "O" and column.levels is None:
        kinds.warn_if_not_groups(given.whole.items, described)
    return _Variable(column, described)


def _lone_vector(design: Any, argument: str, points: Points) -> _Variable:
    column, _ = _in_order(row_values.as_described(design, argument, points), argument, points)
    kinds.warn_of_lone_vector(column.items, column.kind, argument)
    name = getattr(design, "name", None)
    if not (isinstance(name, str) and name):
        name = "x" if column.kind == "f" else "groups"
    return _Variable(column._replace(name=name), argument)


def _one_term_a_column(design: Any, argument: str, points: Points) -> list[_Variable]:
    if is_array(design) and design.ndim == 2:
        design = {f"x{i}": design[:, i] for i in range(design.shape[1])}
    given = row_values.as_columns(design, argument, points)
    if given is None:
        return [_lone_vector(design, argument, points)]
    if not given:
        raise ValueError(f"{argument} has no columns. Give it one for each term.")
    variables = [
        _in_order(one, f"Column {one.whole.name!r} of {argument}", points) for one in given
    ]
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
    """Make a covariate constant within units, if it varies there only as float32 rounds."""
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


def _term(parts: tuple[int, ...], model: Model, variables: list[_Variable], points: Points) -> Term:
    of_term = [variables[i] for i in parts]
    # A covariate's origin matters to an interaction, unless the model has all the terms within it.
    may_shift = all(
        set(inner) in map(set, model)
        for size in range(1, len(parts))
        for inner in itertools.combinations(parts, size)
    )
    groups = crossed(*(groups_of(*v)[0] for v in of_term if v.column.kind != "f"))
    covariates = [_covariate(v, points, may_shift) for v in of_term if v.column.kind == "f"]
    values = np.prod(covariates, axis=0) if covariates else None
    name, described = of_term[0].column.name, of_term[0].described
    if len(of_term) > 1:
        name = ":".join(str(v.column.name) for v in of_term)
        described = f"The term {name!r}"
    columns = tuple(variables[i].column for i in sorted(parts))
    return Term(name, described, frozenset(parts), groups, values, None, columns)


def _names_in(design: Any) -> list[Any]:
    names = getattr(design, "column_names", None) or getattr(design, "columns", ())
    return list(design if isinstance(design, Mapping) else names)


def _groupings(design: Any, points: Points, **given: Any) -> dict[str, Column]:
    """Read the strata and units, each given by itself or as the name of a column of the design."""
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


def _model(design: Any, formula: Any, name: str, points: Points) -> tuple[list[_Variable], Model]:
    """Read the variables, and which of them each term is the product of."""
    if formula is None:
        variables = _one_term_a_column(design, name, points)
        return variables, [(i,) for i in range(len(variables))]
    written = formulas.parsed(formula, _names_in(design))
    wanted = list(dict.fromkeys(variable for term in written for variable in term))
    return _named(design, wanted, points), [tuple(map(wanted.index, term)) for term in written]


def as_study(
    design: Any,
    formula: Any,
    strata: Any,
    units: Any,
    points: Points,
    covariates: Any = None,
    gaps: Sequence[tuple[str, Column]] = (),
) -> Study:
    """Read a design into terms.

    `covariates` is another design, or a formula of this one. `gaps` are those of the data.
    """
    models = [_model(design, formula, "design", points)]
    if isinstance(covariates, str):
        models.append(_model(design, covariates, "design", points))
    elif covariates is not None:
        models.append(_model(covariates, None, "covariates", points))
    groupings = _groupings(design, points, strata=strata, units=units)
    columns = [(v.described, v.column) for variables, _ in models for v in variables]
    kept = row_values.complete_rows([*columns, *groupings.items(), *gaps], points)
    codes = codes_of(groupings, kept)

    def terms_of(variables: list[_Variable], model: Model) -> list[Term]:
        variables = [v._replace(column=row_values.among(v.column, kept)) for v in variables]
        variables = [_without_rounding(v, codes.get("units")) for v in variables]
        return [_term(parts, model, variables, points.among(kept)) for parts in model]

    terms, *others = (terms_of(*model) for model in models)
    return Study(terms, codes.get("strata"), codes.get("units"), kept, (*itertools.chain(*others),))
