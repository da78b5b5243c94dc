"""cuBLAS, by NumPy and SciPy in the same precision."""

import numpy as np

from .calls import note, stands_in_for
from .cusolver import factor_lu, solve_lu
from .pointers import FLOATS, addresses, matrix, store, vector


def _operand(address, transposed, rows, columns, lead, dtype):
    if transposed:
        return matrix(address, columns, rows, lead, dtype).T
    return matrix(address, rows, columns, lead, dtype)


def _require_plain(alpha, beta, dtype):
    if (vector(alpha, 1, dtype)[0], vector(beta, 1, dtype)[0]) != (1, 0):
        raise NotImplementedError("The emulator has only alpha = 1 and beta = 0.")


def _multiply(dtype, ta, tb, m, n, k, alpha, beta, members, leads):
    _require_plain(alpha, beta, dtype)
    note("gemm", m=m, n=n, k=k, count=len(members))
    for a, b, c in members:
        left, right = _operand(a, ta, m, k, leads[0], dtype), _operand(b, tb, k, n, leads[1], dtype)
        with np.errstate(all="ignore"):
            matrix(c, m, n, leads[2], dtype)[...] = left @ right


@stands_in_for("cublasGemmEx")
def gemm(_, ta, tb, m, n, k, alpha, a, kind, lda, b, _b, ldb, beta, c, _c, ldc, *options):
    _multiply(FLOATS[kind], ta, tb, m, n, k, alpha, beta, [(a, b, c)], (lda, ldb, ldc))


@stands_in_for("cublasGemmStridedBatchedEx")
def strided_gemm(
    _, ta, tb, m, n, k, alpha, a, kind, lda, sa, b, _b, ldb, sb, beta, c, _c, ldc, sc, count, *rest
):
    item = FLOATS[kind]().itemsize
    members = [(a + i * sa, b + i * sb, c + i * sc) for i in range(0, count * item, item)]
    _multiply(FLOATS[kind], ta, tb, m, n, k, alpha, beta, members, (lda, ldb, ldc))


@stands_in_for("cublas?gemmBatched")
def batched_gemm(dtype, _, ta, tb, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc, count):
    members = list(addresses(count, a, b, c))
    _multiply(dtype, ta, tb, m, n, k, alpha, beta, members, (lda, ldb, ldc))


@stands_in_for("cublas?geam")
def transposing_copy(dtype, _, ta, tb, m, n, alpha, a, lda, beta, b, ldb, c, ldc):
    _require_plain(alpha, beta, dtype)
    matrix(c, m, n, ldc, dtype)[...] = _operand(a, ta, m, n, lda, dtype)


@stands_in_for("cublas?getrfBatched")
def batched_lu(dtype, _, n, a, lda, pivots, info, count):
    for i, (member,) in enumerate(addresses(count, a)):
        factor_lu(matrix(member, n, n, lda, dtype), pivots + 4 * n * i, info + 4 * i)


@stands_in_for("cublas?getrsBatched")
def batched_solve(dtype, _, transposed, n, columns, a, lda, pivots, b, ldb, info, count):
    store(info, 0)
    for i, (lu, right) in enumerate(addresses(count, a, b)):
        right = matrix(right, n, columns, ldb, dtype)
        solve_lu(matrix(lu, n, n, lda, dtype), pivots + 4 * n * i, right, transposed)


@stands_in_for("cublas?getriBatched")
def batched_inverse(dtype, _, n, a, lda, pivots, c, ldc, info, count):
    for i, (lu, out) in enumerate(addresses(count, a, c)):
        inverse = matrix(out, n, n, ldc, dtype)
        inverse[...] = np.eye(n)
        solve_lu(matrix(lu, n, n, lda, dtype), pivots + 4 * n * i, inverse, False)
        store(info + 4 * i, 0)
