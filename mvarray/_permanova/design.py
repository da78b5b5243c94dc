"""A design as orthonormal bases of its terms. It is small, and is worked on the host."""

from typing import Any, NamedTuple

import numpy as np

from .study import Term

_LEAST_SIZE = 1e-7  # A column of length 1 must have this much that is new, as in R's `lm`.


class Design(NamedTuple):
    """The terms that share one residual."""

    tested: list[Term]
    df: tuple[int, ...]  # the degrees of freedom of each tested term
    rank: int
    residual_df: int
    basis: Any  # (n, m), whose first `rank` columns span the whole model
    members: Any  # (m, tested + 1): which columns make up each term, and the whole model
    groups: Any  # each row's group if the design is one factor, or else None
    taken_out: Any = None  # (n, any): a basis of what leaves the data before it is shuffled


def _centred(columns: Any, units: Any) -> Any:
    if units is None:
        return columns - columns.mean(axis=0)
    sums = np.zeros((units.max() + 1, columns.shape[1]))
    np.add.at(sums, units, columns)
    return columns - (sums / np.bincount(units)[:, None])[units]


def _unit_columns(term: Term) -> Any:
    """Centre the term's columns that vary, scale them to length 1, and then average over units."""
    columns = term.columns
    columns = _centred(columns[:, (columns != columns[0]).any(axis=0)], None)
    columns = columns / np.linalg.norm(columns, axis=0)
    units = term.averaged_over
    return columns if units is None else columns - _centred(columns, units)


def share_within(term: Term, units: Any) -> float:
    """Give the share of the variance of the term's columns that lies within the units."""
    columns = _unit_columns(term)
    return float(np.sum(_centred(columns, units) ** 2) / np.sum(columns**2))


def bases_in_turn(terms: list[Term], units: Any) -> list[Any]:
    """Give an orthonormal basis of what each term adds to the means and to the earlier terms."""
    bases: list[Any] = []
    for term in terms:
        columns = _unit_columns(term)
        known = np.hstack([columns[:, :0], *bases])
        for _ in range(2):  # The second round takes out the first's rounding.
            columns = _centred(columns, units)
            columns = columns - known @ (known.T @ columns)
        left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
        bases.append(left[:, sizes > _LEAST_SIZE])
    return bases


def _after_the_others(whole: Any, coordinates: list[Any], place: int) -> Any:
    """Give what one term alone adds, from the terms' coordinates in a basis of the whole model."""
    left, sizes, _ = np.linalg.svd(np.hstack([*coordinates[:place], *coordinates[place + 1 :]]))
    return whole @ left[:, np.count_nonzero(sizes > _LEAST_SIZE) :]


def is_tested(term: Term, model: list[Term], by: str) -> bool:
    """Tell whether a term gets a test.

    After all the others, a term has nothing left if one of them contains it.
    """
    is_contained = by == "margin" and any(term.parts < other.parts for other in model)
    return term.averaged_over is None and not is_contained


def design_of(terms: list[Term], model: list[Term], by: str, df: int, units: Any = None) -> Design:
    """Make the design of these terms, after any units. They share `df` with their residual."""
    blocks = bases_in_turn(terms, units)
    rank = sum(basis.shape[1] for basis in blocks)
    tested = [term for term in terms if is_tested(term, model, by)]
    if by == "margin" and tested:
        whole = np.hstack(blocks)
        coordinates = [whole.T @ _unit_columns(term) for term in terms]
    owners = []  # This lists each tested term's block.
    for place, term in enumerate(terms):
        if by == "terms" or place == len(terms) - 1:
            owners += [place] * is_tested(term, model, by)
        elif is_tested(term, model, by):
            owners.append(len(blocks))
            blocks.append(_after_the_others(whole, coordinates, place))
    for term, owner in zip(tested, owners, strict=True):
        if blocks[owner].shape[1] == 0:
            others = "earlier terms" if by == "terms" else "other terms"
            if any(other.averaged_over is not None for other in terms):
                others += ", or by their means in each unit"
            remedy = "put it before them" if by == "terms" else 'use by="terms" with it first'
            raise ValueError(
                f"{term.described} is wholly explained by the {'units and ' * (units is not None)}"
                f"{others}. Drop it, or {remedy}."
            )
    block_of = np.repeat(np.arange(len(blocks)), [basis.shape[1] for basis in blocks])
    members = [*(block_of == owner for owner in owners), block_of < len(terms)]
    is_one_factor = len(terms) == len(tested) == 1 and terms[0].values is None and units is None
    return Design(
        tested,
        tuple(blocks[owner].shape[1] for owner in owners),
        rank,
        df - rank,
        np.hstack(blocks) if rank else None,
        np.column_stack(members).astype(float),
        terms[0].groups if is_one_factor else None,
    )


def designs_between(model: list[Term], by: str, units: Any) -> list[Design]:
    """Make the designs of the level between units, as R's `aov` does with an `Error` term.

    A term that varies within units has a part here too, in its place in the order: its units'
    means. In a balanced study those add nothing. Otherwise, those that a term is tested after are
    taken out of the data before it is shuffled (Freedman and Lane, 1983), so each term has its
    own design.
    """
    df = int(units.max())
    terms = [t if t.is_constant_within(units) else t._replace(averaged_over=units) for t in model]
    constant = [term for term in terms if term.averaged_over is None]

    def means_among(order: list[Term]) -> Any:
        blocks = zip(order, bases_in_turn(order, None), strict=True)
        means = [basis for term, basis in blocks if term.averaged_over is not None]
        return np.hstack([np.empty((len(units), 0)), *means])

    if not constant or not means_among(terms).size:
        return [design_of(constant, model, by, df)]
    whole = design_of(terms, model, by, df)
    designs = []
    for i, term in enumerate(whole.tested):
        place = [other is term for other in terms].index(True)
        others = [*terms[:place], *terms[place + 1 :]]
        before = sorted(others, key=lambda t: t.averaged_over is not None)
        taken_out = means_among(terms[:place] if by == "terms" else before)
        designs.append(
            whole._replace(
                tested=[term],
                df=whole.df[i : i + 1],
                members=whole.members[:, [i, -1]],
                taken_out=taken_out if taken_out.size else None,
            )
        )
    return designs or [whole]
