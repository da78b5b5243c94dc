"""The `missing=` argument of a public function."""

from typing import Any, NamedTuple

from .._backend import Stored, library
from .._errors import WrongKindError
from .._input import arrays, options
from .._input.arrays import Argument

_FILLS = "impute", "mean"


class Missing(NamedTuple):
    """The rule that a caller chose for gaps, among those that the function offers."""

    rule: str = "raise"
    offered: tuple[str, ...] = ()  # besides "raise"

    @property
    def allows_gaps(self) -> bool:
        return self.rule != "raise"

    @property
    def fills(self) -> bool:
        return self.rule in _FILLS

    @property
    def drops(self) -> bool:
        return self.rule == "drop"

    @property
    def remedy(self) -> str:
        """What a caller can do about a gap that was refused, if the function offers a rule."""
        fills = " or ".join(f'missing="{rule}"' for rule in self.offered if rule in _FILLS)
        if not fills:
            return 'fill it in, or pass missing="drop"' if self.offered else ""
        drop = 'missing="drop" to drop' if "drop" in self.offered else "drop"
        return f"pass {fills} to fill the gaps, or {drop} the row"


def as_missing(missing: Any, *offered: str) -> Missing:
    return Missing(options.one_of(missing, "missing", ("raise", *offered)), offered)


def as_fillable(x: Argument) -> Argument:
    """Bring an argument that may have gaps into memory, or refuse one of another kind."""
    lib = library(x.values)
    if lib.is_sparse or lib.is_lazy:
        kind, remedy = ("sparse", "toarray()") if lib.is_sparse else ("a Dask array", "compute()")
        remedy = "to_df()" if x.labels.library == "anndata" else remedy
        raise WrongKindError(
            f"{x.name} is {kind}, but missing= takes gaps only in dense data in memory. "
            f"Pass {x.name}.{remedy}."
        )
    return x._replace(values=arrays.in_memory(x.values, x.name)) if type(x.values) is Stored else x


def as_matrix(x: Any, name: str, missing: Missing, **how: Any) -> Argument:
    """Read a table as `arrays.as_matrix` does, with its gaps if the rule allows any."""
    data = arrays.as_matrix(x, name, gaps=missing.allows_gaps, **how)
    return as_fillable(data) if missing.allows_gaps else data
