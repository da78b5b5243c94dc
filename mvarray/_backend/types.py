"""The types by which a checker knows that a result's arrays are of the input's kind."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = Any  # It is an array of any library. Docstrings and comments give its shape.


class ArrayOfALibrary(Protocol):
    def __dlpack__(self, /) -> Any: ...


# Each of these has an attribute that no array has.


class _Frame(Protocol):
    @property
    def columns(self) -> Any: ...


class _Series(Protocol):
    @property
    def to_frame(self) -> Any: ...


class _Field(Protocol):
    @property
    def coords(self) -> Any: ...


class _Sparse(Protocol):
    @property
    def nnz(self) -> Any: ...


class _Chunked(Protocol):
    @property
    def chunks(self) -> Any: ...


class _Annotated(Protocol):
    @property
    def obs_names(self) -> Any: ...


class _Distances(Protocol):
    @property
    def ids(self) -> Any: ...


if TYPE_CHECKING:
    from typing_extensions import TypeVar  # This version takes defaults.

    ArrayT = TypeVar("ArrayT", bound=Any, covariant=True, default=Any)
    InputT = TypeVar("InputT", bound=ArrayOfALibrary, default=NDArray[Any])
else:
    from typing import TypeVar

    ArrayT = TypeVar("ArrayT", covariant=True)
    InputT = TypeVar("InputT", bound=ArrayOfALibrary)

Data: TypeAlias = (
    InputT
    | _Frame
    | _Series
    | _Field
    | _Sparse
    | _Chunked
    | _Annotated
    | _Distances
    | Sequence[Any]
)
"""An array, whose type the result's arrays will have, or anything else, which gives NumPy's."""
