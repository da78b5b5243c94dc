"""A model formula as a list of terms. formulaic parses it, and nothing in it is evaluated."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from .._errors import WrongKindError, import_optional

_CATEGORICAL = re.compile(r"C\(\s*(?:`([^`]+)`|([\w.]+))\s*\)")


class Variable(NamedTuple):
    written: str
    column: str
    is_categorical: bool  # because it is written C(column)


def parsed(formula: object, columns: Sequence[object] = ()) -> list[tuple[Variable, ...]]:
    """List the variables of each term, in R's order: by their number, and then as written."""
    if not isinstance(formula, str):
        raise WrongKindError(f'formula must be text, such as "diet * week", not {formula!r}.')
    unquoted = re.sub("`[^`]*`", "name", formula)
    if re.search(r"(?<![\w.])\.(?![\w.])", unquoted):
        raise ValueError('formula takes no . for all the columns. Name each, as in "diet + ph".')
    for name in map(str, columns):
        is_arithmetic = re.search(r"\w\W*[-+*/:^]\W*\w", name)
        if is_arithmetic and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", unquoted):
            raise ValueError(
                f"formula holds {name}, which names a column but would be read as arithmetic. For "
                f"the column, write `{name}`; for the arithmetic, put one more space in it."
            )
    if "|" in unquoted:
        raise ValueError(
            "formula takes no part with |. Subjects that were sampled more than once go in units=."
        )
    formulaic = import_optional("formulaic", extra="formulas", purpose="formula=")
    try:
        model = formulaic.Formula(formula, _ordering="none")
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise ValueError(
            f"formula cannot be read: {str(error).splitlines()[0]} Join the names of columns with "
            "+, :, * and /, and put a name that has spaces between backticks."
        ) from None
    if hasattr(model, "lhs"):
        raise ValueError(
            "formula holds only the terms. Leave out what comes before ~, which is the distances."
        )
    terms = [[f for f in term.factors if f.eval_method.name != "LITERAL"] for term in model]
    if not any(terms):
        raise ValueError(f'formula names no column: {formula!r}. Name some, as in "diet * week".')
    if all(terms):
        raise ValueError("formula leaves out the intercept, which distances cannot. Drop the - 1.")
    variables = {f.expr: _variable(f.expr, f.eval_method.name) for term in terms for f in term}
    written = [{factor.expr for factor in term} for term in terms if term]
    return [
        tuple(variable for name, variable in variables.items() if name in term)
        for term in sorted(written, key=len)
    ]


def _variable(written: str, method: str) -> Variable:
    if method == "LOOKUP":
        return Variable(written, written, False)
    if match := _CATEGORICAL.fullmatch(written):
        return Variable(written, match[1] or match[2], True)
    raise ValueError(
        f"formula holds {written}, but it can only name columns, as name or C(name). Add that as "
        "a column of the metadata."
    )
