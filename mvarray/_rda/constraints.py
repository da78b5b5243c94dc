"""A design and its covariates as the small matrices that a redundancy analysis needs."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from .. import _backend as backend
from .._backend import Array
from .._input import row_values
from .._input.readers.columns import Column
from .._permanova.design import bases_in_turn
from .._permanova.levels import refuse_ids
from .._permanova.study import Study, Term, indicators


class Constraints(NamedTuple):
    """The design and the covariates as arrays, each of which has one row a sample."""

    covariates: Array  # (n, q): an orthonormal basis of the centred covariates
    design: Array  # (n, m): one of what the design adds to them
    columns: Array  # the design's own, centred and of length 1
    members: Array  # for each level of each factor, 1 / its size in its samples, and else 0


class Names(NamedTuple):
    columns: tuple[str, ...]
    levels: tuple[str, ...]
    is_numeric: tuple[bool, ...]  # of each column: whether a quantity is among its variables


def _coded(variable: Column, has_every_level: bool) -> dict[str, Any]:
    """Give a quantity as it is, and a factor as R's indicators, which leave out the first level."""
    if variable.kind == "f":
        return {str(variable.name): np.array(variable.items, dtype=float)}
    codes, levels = row_values.sorted_codes(variable)
    each = [
        (f"{variable.name}={level}", indicator)
        for level, indicator in zip(levels, indicators(codes).T, strict=True)
    ]
    return dict(each if has_every_level else each[1:])


def _columns_of(term: Term, terms: list[Term]) -> dict[str, Any]:
    """Give the columns of a term.

    A factor keeps its first level where the model lacks the term without that factor.
    """
    present = {frozenset(), *(other.parts for other in terms)}
    coded = [
        _coded(variable, term.parts - {part} not in present).items()
        for part, variable in zip(sorted(term.parts), term.variables, strict=True)
    ]
    return {
        ":".join(name for name, _ in each): np.prod([values for _, values in each], axis=0)
        for each in itertools.product(*coded)
    }


def _of_length_1(columns: Any) -> Any:
    columns = columns - columns[0]
    columns = columns / np.where(columns.any(axis=0), abs(columns).max(axis=0), 1)
    columns = columns - columns.mean(axis=0)
    return columns / np.where(columns.any(axis=0), np.linalg.norm(columns, axis=0), 1)


def _bases(study: Study, n: int) -> tuple[Any, Any]:
    terms = [*study.covariates, *study.terms]
    refuse_ids(terms, n)
    bases = bases_in_turn(terms, None)
    given, of_design = bases[: len(study.covariates)], bases[len(study.covariates) :]
    rank = sum(basis.shape[1] for basis in bases)
    if rank >= n - 1:
        raise ValueError(
            f"design leaves no residual degrees of freedom: {'with the covariates, ' * bool(given)}"
            f"its terms take all {rank} that {n} samples have, and so would explain any data. Use "
            "fewer terms or groups."
        )
    for place, (term, basis) in enumerate(zip(study.terms, of_design, strict=True)):
        if basis.shape[1] == 0:
            others = ["the covariates"] * bool(given) + ["the earlier terms"] * (place > 0)
            raise ValueError(
                f"{term.described} is wholly explained by {' and '.join(others)}, so it can add "
                "nothing. Drop it from the design"
                + ", or drop that covariate." * bool(given)
                + "." * (not given)
            )
    return np.hstack([np.empty((n, 0)), *given]), np.hstack(of_design)


def constraints_of(study: Study, n: int, like: Array) -> tuple[Constraints, Names]:
    bases = _bases(study, n)
    columns: dict[str, Any] = {}
    levels: dict[str, Any] = {}
    is_numeric = []
    for term in study.terms:
        of_term = _columns_of(term, study.terms)
        columns |= of_term
        is_numeric += [term.values is not None] * len(of_term)
        if len(term.variables) == 1 and term.values is None:
            levels |= _coded(term.variables[0], True)
    members = np.column_stack([np.empty((n, 0)), *levels.values()])
    parts = (
        *bases,
        _of_length_1(np.column_stack([*columns.values()])),
        members / members.sum(axis=0),
    )
    names = Names((*columns,), (*levels,), (*is_numeric,))
    return Constraints(*(backend.constant(part, like) for part in parts)), names
