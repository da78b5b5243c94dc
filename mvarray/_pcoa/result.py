"""The result of a principal coordinates analysis, and what can be asked of it."""

import dataclasses

from .. import _backend as backend
from .._backend import STATIC, Array, compiled, entry, namespace
from .._input import dissimilarities, tables, values
from .._input.labels import UNLABELLED, Axis, Labels
from .._linalg.elementary import nonzero
from .._results.report import Grid
from .._results.result import Result, by_component, names_along, numbered
from .._tables.table import Table
from .double_centred import Squares


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PCoAResult(Result):
    """n points on k principal axes. Every array also has the input's batch axes.

    Attributes
    ----------
    coordinates : (n, k)
        Zero on an axis whose eigenvalue is not positive.
    eigenvalues, proportion, cumulative_proportion : (k,)
        The algebraically largest eigenvalues of the double-centred -d^2 / 2, and their shares of
        its trace. With negative eigenvalues, the shares can add up to more than 1.
    additive_constant
        The correction's constant, or 0.
    spectrum : (n,) or None
        All eigenvalues, descending, negative ones included.
    goodness_of_fit : (2,) or None
        The kept eigenvalues' sum, over that of all absolute values and of all positive values.
    solver : str
        The solver that gave this answer.
    ok
        False where bad input or a failed solver left NaN.
    """

    coordinates: Array
    eigenvalues: Array
    proportion: Array
    cumulative_proportion: Array
    additive_constant: Array
    spectrum: Array
    goodness_of_fit: Array
    ok: Array
    solver: str = dataclasses.field(metadata=STATIC)
    _squares: Squares
    _row_means: Array
    _placement: Array
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)

    @entry
    def transform(self, d_new: Array, *, check: bool = True) -> Array:
        """Coordinates (..., m, k) of new points, from distances (..., m, n) to the fitted ones.

        The fit's correction is applied to every distance but a zero, which marks the same point.
        """
        argument, table = tables.as_new_rows(d_new, "d_new", self._row_means, self._labels)
        placed = _place(table, self._squares, self._row_means, self._placement)
        if check and backend.read(values.has_non_finite(placed)):
            values.refuse_non_finite(argument)
            dissimilarities.refuse_negative(argument)
        return placed

    def _heading(self) -> str:
        n, k = self.coordinates.shape[-2:]
        return f"components={k}, points={n}, solver={self.solver!r}, dtype={self.coordinates.dtype}"

    def _layout(self) -> tuple[str, Labels, dict[str, Axis | None]]:
        n, k = self.coordinates.shape[-2:]
        axes = Axis(tuple(numbered("PCo", n)))
        rows_of: dict[str, Axis | None] = {"coordinates": self._labels.rows, "spectrum": axes}
        rows_of |= dict.fromkeys(("eigenvalues", "proportion", "cumulative_proportion"), axes[:k])
        return "PCo", self._labels, rows_of

    def _sections(self) -> list[str | Grid]:
        n, k = self.coordinates.shape
        heading = f"Principal coordinates: {n} points"
        if self._squares.shift is not None or self._squares.lift is not None:
            name = "Lingoes" if self._squares.shift is None else "Cailliez"
            heading += f", {name} correction with constant {self.additive_constant:.6g}"
        columns = {
            "eigenvalue": self.eigenvalues,
            "proportion": self.proportion,
            "cumulative": self.cumulative_proportion,
        }
        sections: list[str | Grid] = [heading, Grid("Axes", numbered("PCo", k), columns)]
        if self.spectrum is not None:
            absolute, positive = self.goodness_of_fit
            sections.append(
                f"Goodness of fit: {absolute:.4f} of the absolute eigenvalues, {positive:.4f} of "
                f"the positive ones. The lowest is {self.spectrum[-1]:.6g}."
            )
        points = names_along(self._labels.rows, n, "")
        return [*sections, by_component("Coordinates", points, self.coordinates, "PCo")]


@compiled
def _place(d: Table, squares: Squares, row_means: Array, placement: Array) -> Array:
    """Gower's (1968) formula for adding a point."""
    xp = namespace(d.like)
    squares, row_means, placement = backend.cast_floats(
        (squares, row_means, placement), d.like.dtype
    )
    rounding = 64 * backend.epsilon(d.like) * squares.unit * xp.sqrt(row_means[..., :1, None])

    def of_block(block: Array, _: None) -> Array:
        # Of several fitted points that coincide, only one is this point. They share the rest.
        copies = xp.sum(backend.cast(block == 0, block.dtype), axis=-1, keepdims=True)
        squared = squares.of(block) - xp.where(block == 0, squares.at_zero / nonzero(copies), 0.0)
        squared = xp.where(block < -rounding, xp.nan, squared)
        excess = row_means[..., None, :] - squared
        return (excess - xp.mean(excess, axis=-1, keepdims=True)) @ placement

    return d.map(of_block)
