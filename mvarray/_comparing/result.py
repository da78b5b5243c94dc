"""The result of comparing backends."""

import dataclasses
import math
from typing import Any, NamedTuple

from .._errors import import_optional
from .._input.options import one_of
from .._results.report import Grid, Summary
from .discovery import TITLES


class Row(NamedTuple):
    library: str
    device: str = ""
    code: str = "mvarray"  # or the name of a peer
    mode: str = ""  # "eager"; "on device", inside `mv.keep_on_device()`; or "jit"
    dtype: str = ""  # of its results
    seconds: float = math.nan  # the median
    least_seconds: float = math.nan
    most_seconds: float = math.nan
    first_seconds: float = math.nan
    transfer_seconds: float = math.nan
    error: float = math.nan
    version: str = ""
    threads: int | None = None
    note: str = ""  # why it has no figures, or what they are worth

    @property
    def title(self) -> str:
        parts = TITLES[self.library], self.device, self.mode * (self.mode != "eager"), self.code
        return ", ".join(part for part in parts if part not in ("", "mvarray"))


@dataclasses.dataclass(frozen=True, repr=False)
class BackendComparison:
    """The times of one call on each library and device.

    Attributes
    ----------
    rows
        One named tuple for each, with the columns of `to_frame()`.
    title
        The call, and its data.
    rounds
        How many times each was timed, after its first call.
    """

    rows: tuple[Row, ...]
    title: str
    rounds: int

    def __repr__(self) -> str:
        return f"BackendComparison({self.title}, rows={len(self.rows)})"

    def to_frame(self, *, library: str = "pandas") -> Any:
        """Give the times as a data frame.

        `seconds` is the median, between `least_seconds` and `most_seconds`. None of them holds the
        first call or the transfer of the data. `error` is against NumPy in float64.

        Parameters
        ----------
        library : one of "pandas" or "polars"
            The kind of frame.

        Returns
        -------
        DataFrame
            One row for each library, device and mode. One that is missing or failed has NaN, and a
            `note`.
        """
        library = one_of(library, "library", ("pandas", "polars"))
        frames = import_optional(library, extra="frames", purpose="to_frame")
        return frames.DataFrame([row._asdict() for row in self.rows])

    def summary(self) -> Summary:
        """Give the table of times, with what it was measured on.

        Returns
        -------
        Summary
            It prints as text, and shows as HTML in a notebook.
        """
        timed = [row for row in self.rows if not math.isnan(row.seconds)]
        columns = {
            "type": [row.dtype for row in timed],
            "median ms": [_milliseconds(row.seconds) for row in timed],
            "range ms": [
                f"{_milliseconds(row.least_seconds)}-{_milliseconds(row.most_seconds)}"
                for row in timed
            ],
            "first call ms": [_milliseconds(row.first_seconds) for row in timed],
            "transfer ms": [_milliseconds(row.transfer_seconds) for row in timed],
            "error": [f"{row.error:.0e}" for row in timed],
        }
        setups = dict.fromkeys(
            f"{TITLES[row.library]} {row.version} on {row.device}"
            + f", {row.threads} thread{'s' * (row.threads != 1)}" * (row.threads is not None)
            for row in self.rows
            if row.version
        )
        noted: dict[str, list[str]] = {}
        for row in self.rows:
            noted.setdefault(row.note, []).append(row.title)
        return Summary(
            [
                Grid(self.title, [row.title for row in timed], columns, len(timed)),
                *(f"{'; '.join(titles)}: {note}" for note, titles in noted.items() if note),
                f"{self.rounds} rounds, taken in turns. Errors are relative to NumPy in float64.",
                "; ".join(setups) + ".",
            ]
        )


def _milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:.0f}" if seconds >= 0.1 else f"{float(f'{1e3 * seconds:.3g}'):g}"
