"""cuSPARSE, by SciPy in the same precision. A descriptor is a function that gives a view."""

import ctypes

import numpy as np
import scipy.sparse

from .calls import note, stands_in_for
from .pointers import FLOATS, behind, integers, matrix, new_handle, store, vector

_INDICES = {2: np.int32, 3: np.int64}  # cusparseIndexType_t
_COLUMN_MAJOR = 1


def _csr(shape, stored, starts, columns, values, index=np.int32):
    layout = (values, vector(columns, stored, index), vector(starts, shape[0] + 1, index))
    return scipy.sparse.csr_array(layout, shape)


@stands_in_for("cusparseCreateCsr")
def describe_csr(out, m, n, stored, starts, columns, values, index, _, base, kind):
    data = vector(values, stored, FLOATS[kind])
    new_handle(out, lambda: _csr((m, n), stored, starts, columns, data, _INDICES[index]))


@stands_in_for("cusparseCreateDnMat")
def describe_matrix(out, m, n, lead, values, kind, order):
    if order == _COLUMN_MAJOR:
        new_handle(out, lambda: matrix(values, m, n, lead, FLOATS[kind]))
    else:
        new_handle(out, lambda: matrix(values, n, m, lead, FLOATS[kind]).T)


@stands_in_for("cusparseCreateDnVec")
def describe_vector(out, n, values, kind):
    new_handle(out, lambda: vector(values, n, FLOATS[kind]))


@stands_in_for("cusparseCreateSpVec")
def describe_sparse_vector(out, n, stored, places, values, index, base, kind):
    parts = vector(places, stored, _INDICES[index]), vector(values, stored, FLOATS[kind])
    new_handle(out, lambda: parts)


@stands_in_for(
    *("cusparseSpMM_bufferSize", "cusparseSparseToDense_bufferSize"),
    *("cusparse?csrgeam2_bufferSizeExt", "cusparseCsr2cscEx2_bufferSize"),
    *("cusparseXcoosort_bufferSizeExt", "cusparseXcsrsort_bufferSizeExt"),
)
def workspace(*arguments):
    store(arguments[-1], 8, ctypes.c_size_t)


@stands_in_for("cusparseSpMM")
def multiply(_, ta, tb, alpha, a, b, beta, c, *options):
    a, b = behind(a)(), behind(b)()
    note("spmm", stored=a.nnz, dtype=a.dtype.name)
    behind(c)()[...] = (a.T if ta else a) @ (b.T if tb else b)


@stands_in_for("cusparseSparseToDense")
def to_dense(_, sparse, dense, *options):
    behind(dense)()[...] = behind(sparse)().toarray()


@stands_in_for("cusparseGather")
def gather(_, dense, sparse):
    places, values = behind(sparse)()
    values[:] = behind(dense)()[places]


@stands_in_for("cusparseXcsr2coo")
def expand_rows(_, starts, stored, m, rows, base):
    integers(rows, stored)[:] = np.repeat(np.arange(m), np.diff(integers(starts, m + 1)))


@stands_in_for("cusparseXcoo2csr")
def compress_rows(_, rows, stored, m, starts, base):
    integers(starts, m + 1)[:] = np.searchsorted(integers(rows, stored), np.arange(m + 1))


@stands_in_for("cusparseCreateIdentityPermutation")
def identity_permutation(_, n, out):
    integers(out, n)[:] = np.arange(n)


@stands_in_for("cusparseXcoosortByRow")
def sort_entries(_, m, n, stored, rows, columns, permutation, work):
    order = np.lexsort((integers(columns, stored), integers(rows, stored)))
    for address in (rows, columns, permutation):
        integers(address, stored)[:] = integers(address, stored)[order]


@stands_in_for("cusparseCsr2cscEx2")
def to_csc(_, m, n, stored, values, starts, columns, out_values, out_starts, out_rows, kind, *rest):
    csc = _csr((m, n), stored, starts, columns, vector(values, stored, FLOATS[kind])).tocsc()
    vector(out_values, stored, csc.dtype)[:] = csc.data
    integers(out_starts, n + 1)[:], integers(out_rows, stored)[:] = csc.indptr, csc.indices


def _union(*terms):
    """The sum, with entries that cancel still stored, as cuSPARSE leaves them."""
    terms = [term.tocoo() for term in terms]
    rows, columns, values = (
        np.concatenate([getattr(term, part) for term in terms]) for part in ("row", "col", "data")
    )
    return scipy.sparse.coo_array((values, (rows, columns)), terms[0].shape).tocsr()


@stands_in_for("cusparseXcsrgeam2Nnz")
def pattern_of_sum(_, m, n, _a, na, sa, ca, _b, nb, sb, cb, _c, starts, stored, work):
    total = _union(_csr((m, n), na, sa, ca, np.ones(na)), _csr((m, n), nb, sb, cb, np.ones(nb)))
    integers(starts, m + 1)[:] = total.indptr
    store(stored, total.nnz)


@stands_in_for("cusparse?csrgeam2")
def add(
    dtype, _, m, n, alpha, _a, na, va, sa, ca, beta, _b, nb, vb, sb, cb, _c, values, s, columns, w
):
    total = _union(
        _csr((m, n), na, sa, ca, vector(va, na, dtype) * vector(alpha, 1, dtype)),
        _csr((m, n), nb, sb, cb, vector(vb, nb, dtype) * vector(beta, 1, dtype)),
    )
    vector(values, total.nnz, dtype)[:], integers(columns, total.nnz)[:] = total.data, total.indices
