"""The result of a rotation."""

import dataclasses

from .._backend import STATIC, Array
from .._input.labels import UNLABELLED, Axis, Labels
from .._results.report import Grid
from .._results.result import Result, by_component, names_along, numbered


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RotationResult(Result):
    """Rotated loadings. Every array also has the input's batch axes.

    Attributes
    ----------
    loadings : (p, k)
        The given loadings times `rotation`.
    rotation : (k, k)
        Orthogonal for varimax, oblique for promax.
    ok
        False where bad input or a failed solver left NaN.
    """

    loadings: Array
    rotation: Array
    ok: Array
    _labels: Labels = dataclasses.field(default=UNLABELLED, metadata=STATIC)

    def _heading(self) -> str:
        p, k = self.loadings.shape[-2:]
        return f"components={k}, variables={p}, dtype={self.loadings.dtype}"

    def _layout(self) -> tuple[str, Labels, dict[str, Axis | None]]:
        return "RC", self._labels, {"loadings": self._labels.rows, "rotation": self._labels.columns}

    def _sections(self) -> list[str | Grid]:
        p, k = self.loadings.shape
        sizes = {"sum of squared loadings": (self.loadings**2).sum(axis=0)}
        variables = names_along(self._labels.rows, p, "x")
        return [
            Grid("Rotated components", numbered("RC", k), sizes),
            by_component("Loadings", variables, self.loadings, "RC"),
        ]
