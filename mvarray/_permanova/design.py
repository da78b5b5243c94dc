"""A design as orthonormal bases of its terms. It is small, and is worked on the host."""

from typing import Any, NamedTuple

import numpy as np

from .study import Term

_LEAST_SIZE = 1e-7  # of what is new in a column of length 1, as in R's `lm`


class Design(NamedTuple):
    """The terms that share one residual."""

    tested: list[Term]
    df: tuple[int, ...]  # of each of those
    rank: int
    residual_df: int
    basis: Any  # (n, m), whose first `rank` columns span the whole model
    members: Any  # (m, tested + 1): which columns make up each term, and the whole model
    groups: Any  # each row's, if the design is one factor; else None


def _centred(columns: Any, units: Any) -> Any:
    if units is None:
        return columns - columns.mean(axis=0)
    sums = np.zeros((units.max() + 1, columns.shape[1]))
    np.add.at(sums, units, columns)
    return columns - (sums / np.bincount(units)[:, None])[units]


def new_directions(columns: Any, known: list[Any], units: Any = None) -> Any:
    """An orthonormal basis of what the columns add to the mean, or the units', and the bases."""
    columns = columns[:, (columns != columns[0]).any(axis=0)]
    columns = _centred(columns, None)
    columns = columns / np.linalg.norm(columns, axis=0)
    for _ in range(2):  # the second round takes out the first's rounding
        columns = _centred(columns, units)
        for basis in known:
            columns = columns - basis @ (basis.T @ columns)
    left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, sizes > _LEAST_SIZE]


def _in_turn(terms: list[Term], units: Any) -> list[Any]:
    bases: list[Any] = []
    for term in terms:
        bases.append(new_directions(term.columns, bases, units))
    return bases


def is_tested(term: Term, model: list[Term], by: str) -> bool:
    """After all the others, a term has nothing left if one of them contains it."""
    return by == "terms" or not any(term.parts < other.parts for other in model)


def design_of(terms: list[Term], model: list[Term], by: str, df: int, units: Any = None) -> Design:
    """Of these terms of the model, after any units. They share `df` with their residual."""
    blocks = _in_turn(terms, units)
    rank = sum(basis.shape[1] for basis in blocks)
    tested = [term for term in terms if is_tested(term, model, by)]
    owners = []  # each tested term's block
    for place, term in enumerate(terms):
        if by == "terms" or place == len(terms) - 1:
            owners += [place] * is_tested(term, model, by)
        elif is_tested(term, model, by):
            owners.append(len(blocks))
            blocks.append(_in_turn([*terms[:place], *terms[place + 1 :], term], units)[-1])
    for term, owner in zip(tested, owners, strict=True):
        if blocks[owner].shape[1] == 0:
            others = "earlier" if by == "terms" else "other"
            remedy = "put it before them" if by == "terms" else 'use by="terms" with it first'
            raise ValueError(
                f"{term.described} is wholly explained by the {'units and ' * (units is not None)}"
                f"{others} terms. Drop it, or {remedy}."
            )
    block_of = np.repeat(np.arange(len(blocks)), [basis.shape[1] for basis in blocks])
    members = [*(block_of == owner for owner in owners), block_of < len(terms)]
    is_one_factor = len(terms) == len(tested) == 1 and terms[0].values is None and units is None
    return Design(
        tested,
        tuple(blocks[owner].shape[1] for owner in owners),
        rank,
        df - rank,
        np.hstack(blocks) if blocks else None,
        np.column_stack(members).astype(float),
        terms[0].groups if is_one_factor else None,
    )
