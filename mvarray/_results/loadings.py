"""A table of variables on components, which a summary may cut off and sort."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .report import MOST_ROWS, Grid

MOST_COMPONENTS = 8
_MOST_ARRANGED_ROWS = 300  # A table that is cut off or sorted is meant to be printed whole.
_MOST_ARRANGED_COMPONENTS = 30


class Loadings(NamedTuple):
    """A summary's table of variables on components.

    Of many variables, it shows each component's largest in turn, or the largest by `sizes`.
    """

    title: str
    names: Sequence[Hashable]
    matrix: Any
    prefix: str
    more: Mapping[str, Any] = {}  # further columns
    sizes: Any = None
    noun: str = "variables"  # what its rows are

    def grid(self, cutoff: float, sort: bool) -> Grid:
        p, k = self.matrix.shape
        most_rows = _MOST_ARRANGED_ROWS if cutoff or sort else MOST_ROWS
        width = min(k, _MOST_ARRANGED_COMPONENTS if cutoff or sort else MOST_COMPONENTS)
        shown = abs(np.nan_to_num(self.matrix[:, :width]))
        chosen = np.arange(p)
        if p > most_rows:
            by_size = shown if self.sizes is None else self.sizes[:, None]
            ranked = np.argsort(-by_size, axis=0, kind="stable")[:most_rows]
            chosen = np.array(list(dict.fromkeys(ranked.ravel().tolist()))[:most_rows])
        if sort:
            chosen = chosen[np.argsort(-shown[chosen].max(axis=1), kind="stable")]
        if sort or (p > most_rows and self.sizes is None):
            chosen = chosen[np.argsort(shown[chosen].argmax(axis=1), kind="stable")]
        matrix = np.ma.masked_where(abs(self.matrix[chosen]) < cutoff, self.matrix[chosen])
        columns = {f"{self.prefix}{i + 1}": matrix[:, i] for i in range(width)}
        columns |= {header: column[chosen] for header, column in self.more.items()}
        title = self.title + f", first {width} of {k}" * (k > width)
        title += f" (the {most_rows} largest of {p} {self.noun})" * (p > most_rows)
        title += f", blank below {cutoff:g}" * (cutoff > 0)
        return Grid(title, [self.names[i] for i in chosen.tolist()], columns, most_rows)


Section = str | Grid | Loadings
