"""Everything that differs between array libraries. Only this package names them.

`library(x)` gives the whole interface. The functions here are its everyday part.
"""

from .blocks import add_each, fold_pairwise, spans
from .calls import compiled, entry, entry_in_graph, row_major
from .hosting import HOST, beside, is_for_host, keep_on_device, may_use_host, placed, small_algebra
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
    improve_until,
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
from .threads import one_kind_of_threads
from .types import ArrayT, Data, InputT

__all__ = [
    "HOST",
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
    "beside",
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
    "improve_until",
    "index_array",
    "is_array",
    "is_differentiated",
    "is_for_host",
    "is_numpy",
    "iterate",
    "keep_on_device",
    "known_true",
    "library",
    "map_arrays",
    "may_use_host",
    "namespace",
    "one_kind_of_threads",
    "placed",
    "prototype",
    "read",
    "reading",
    "replace",
    "require_memory",
    "row_major",
    "showing_progress",
    "sight",
    "small_algebra",
    "spans",
    "spare_memory",
    "to_host",
    "transpose",
    "when",
    "with_derivative_of",
    "zeros",
]
