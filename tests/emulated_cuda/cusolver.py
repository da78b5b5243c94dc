"""cuSOLVER, by LAPACK and Jacobi's methods. A matrix with NaN or inf does not converge."""

import ctypes

import numpy as np
import scipy.linalg

from . import jacobi
from .calls import note, stands_in_for
from .pointers import FLOATS, integers, matrices, matrix, store, vector

_LARGEST_BATCHED_SVD = 32  # cuSOLVER's limit


def _lapack(name, dtype):
    return scipy.linalg.get_lapack_funcs(name, dtype=dtype)


def _finite_part(batch, info):
    """The batch with zeros for its bad members, whose failure goes into `info`."""
    bad = ~np.isfinite(batch).all(axis=(1, 2))
    integers(info, len(batch))[:] = bad
    return np.where(bad[:, None, None], 0, batch)


def _mirrored(batch, upper):
    lower = np.tril(batch.mT if upper else batch)
    return lower + np.tril(lower, -1).mT


def _lapack_eigh(batch):
    return zip(*(_lapack("syevd", batch.dtype)(member)[:2] for member in batch), strict=True)


@stands_in_for(
    *(f"cusolverDn?{name}_bufferSize" for name in ("geqrf", "orgqr", "gesvd", "getrf", "potrf"))
)
def workspace(*arguments):
    store(arguments[-1], 1)


@stands_in_for("cusolverDn?syevjBatched_bufferSize", "cusolverDn?gesvdjBatched_bufferSize")
def batched_workspace(*arguments):
    store(arguments[-3], 1)


@stands_in_for("cusolverDnXsyevd_bufferSize")
def workspaces(*arguments):
    for out in arguments[-2:]:
        store(out, 8, ctypes.c_size_t)


@stands_in_for("cusolverDnXsyevd")
def eigh(_, params, job, upper, n, kind, a, lda, _w, w, *rest):
    note("syevd", n=n)
    a = matrices(a, 1, n, n, lda, FLOATS[kind])
    (values,), a[...] = _lapack_eigh(_finite_part(_mirrored(a, upper), rest[-1]))
    vector(w, n, a.dtype)[:] = values


@stands_in_for("cusolverDn?syevjBatched")
def batched_eigh(dtype, _, job, upper, n, a, lda, w, work, size, info, params, count):
    note("syevjBatched", n=n, count=count)
    a = matrices(a, count, n, n, lda, dtype)
    values, a[...] = jacobi.eigh(_finite_part(_mirrored(a, upper), info))
    vector(w, count * n, dtype)[:] = np.ravel(values)


@stands_in_for("cusolverDn?geqrf")
def qr(dtype, _, m, n, a, lda, tau, work, size, info):
    note("geqrf", m=m, n=n)
    a = matrix(a, m, n, lda, dtype)
    a[...], vector(tau, min(m, n), dtype)[:], *_ = _lapack("geqrf", dtype)(a)
    store(info, 0)


@stands_in_for("cusolverDn?orgqr")
def form_q(dtype, _, m, n, k, a, lda, tau, work, size, info):
    note("orgqr", m=m, n=n)
    a = matrix(a, m, n, lda, dtype)
    a[...] = _lapack("orgqr", dtype)(a, vector(tau, k, dtype))[0]
    store(info, 0)


@stands_in_for("cusolverDn?gesvd")
def svd(dtype, _, job_u, job_v, m, n, a, lda, s, u, ldu, vt, ldvt, work, size, rwork, info):
    note("gesvd", m=m, n=n)
    if m < n:
        raise ValueError("cuSOLVER's gesvd refuses a wide matrix.")
    a = matrix(a, m, n, lda, dtype)
    left, vector(s, n, dtype)[:], right = scipy.linalg.svd(
        _finite_part(a[None], info)[0], chr(job_u) == "A", lapack_driver="gesvd"
    )
    for job, factor, out, lead in ((job_u, left, u, ldu), (job_v, right, vt, ldvt)):
        if chr(job) == "O":  # overwrite the input
            a[: len(factor)] = factor
        elif chr(job) != "N":
            matrix(out, *factor.shape, lead, dtype)[...] = factor


@stands_in_for("cusolverDn?gesvdjBatched")
def batched_svd(dtype, _, job, m, n, a, lda, s, u, ldu, v, ldv, work, size, info, params, count):
    note("gesvdjBatched", m=m, n=n, count=count)
    if max(m, n) > _LARGEST_BATCHED_SVD:
        raise ValueError("cuSOLVER's batched SVD refuses a side above 32.")
    left, values, right = jacobi.svd(_finite_part(matrices(a, count, m, n, lda, dtype), info))
    matrices(u, count, m, m, ldu, dtype)[...] = left
    matrices(v, count, n, n, ldv, dtype)[...] = right
    vector(s, values.size, dtype)[:] = values.ravel()


@stands_in_for("cusolverDn?potrf")
def cholesky(dtype, _, upper, n, a, lda, work, lwork, info):
    note("potrf", n=n)
    a = matrix(a, n, n, lda, dtype)
    a[...], integers(info, 1)[0] = _lapack("potrf", dtype)(a, lower=not upper)


@stands_in_for("cusolverDn?potrfBatched")
def batched_cholesky(dtype, _, upper, n, places, lda, info, count):
    note("potrfBatched", n=n, count=count)
    for member, place in enumerate(vector(places, count, np.uintp)):
        a = matrix(int(place), n, n, lda, dtype)
        a[...], integers(info, count)[member] = _lapack("potrf", dtype)(a, lower=not upper)


def factor_lu(a, pivots, info):
    a[...], order, status = _lapack("getrf", a.dtype)(a)
    integers(pivots, len(a))[:] = order + 1
    store(info, status)


def solve_lu(lu, pivots, b, transposed):
    b[...] = _lapack("getrs", lu.dtype)(lu, integers(pivots, len(lu)) - 1, b, trans=transposed)[0]


@stands_in_for("cusolverDn?getrf")
def lu(dtype, _, m, n, a, lda, work, pivots, info):
    note("getrf", n=n)
    factor_lu(matrix(a, m, n, lda, dtype), pivots, info)


@stands_in_for("cusolverDn?getrs")
def solve(dtype, _, transposed, n, columns, a, lda, pivots, b, ldb, info):
    solve_lu(matrix(a, n, n, lda, dtype), pivots, matrix(b, n, columns, ldb, dtype), transposed)
    store(info, 0)
