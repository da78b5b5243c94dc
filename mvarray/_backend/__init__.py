"""Everything that differs between array libraries. Only this package names them.

`library(x)` gives the whole interface. The functions here are its everyday part.
"""

from .blocks import add_each, fold_pairwise, spans
from .calls import compiled, entry, entry_in_graph
from .lookup import is_array, library
from .memory import require_memory, spare_memory
from .operations import (
    arange,
    cast,
    cast_floats,
    column_products,
    column_sums,
    constant,
    cross,
    detach,
    device,
    epsilon,
    eye,
    full,
    index_array,
    is_differentiated,
    is_numpy,
    iterate,
    known_true,
    namespace,
    prototype,
    read,
    sight,
    to_host,
    transpose,
    when,
    with_derivative_of,
    zeros,
)
from .primitives import Array
from .progress import counting, showing_progress
from .records import STATIC, PublicRecord, Record, arrays_in, first_array, map_arrays, replace
from .seeing import Sight, reading
from .stored import Stored
from .threads import on_views
from .types import ArrayT, Data, InputT

__all__ = [
    "STATIC",
    "Array",
    "ArrayT",
    "Data",
    "InputT",
    "PublicRecord",
    "Record",
    "Sight",
    "Stored",
    "add_each",
    "arange",
    "arrays_in",
    "cast",
    "cast_floats",
    "column_products",
    "column_sums",
    "compiled",
    "constant",
    "counting",
    "cross",
    "detach",
    "device",
    "entry",
    "entry_in_graph",
    "epsilon",
    "eye",
    "first_array",
    "fold_pairwise",
    "full",
    "index_array",
    "is_array",
    "is_differentiated",
    "is_numpy",
    "iterate",
    "known_true",
    "library",
    "map_arrays",
    "namespace",
    "on_views",
    "prototype",
    "read",
    "reading",
    "replace",
    "require_memory",
    "showing_progress",
    "sight",
    "spans",
    "spare_memory",
    "to_host",
    "transpose",
    "when",
    "with_derivative_of",
    "zeros",
]
