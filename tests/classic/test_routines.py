import numpy as np
import pandas as pd
import pytest
import scipy.stats
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist

import mvarray as mv
from mvarray.classic import g03aa, g03ad, g03fa, imsl_principal_components, splus_pca

from ..backends import close
from ..data import ARRESTS, CORRELATIONS, MANUALS, ROADS, A, R, X, Y, centred, signed, signs

COOLEY = np.array(MANUALS["g03aa"]["x"], dtype=float)
PACKED = ROADS[np.tril_indices(21, -1)]


def as_printed(xp, found, printed, places=4):
    """To half a unit in the last printed place, and the backend's own rounding."""
    np.testing.assert_allclose(
        found, printed, rtol=100 * xp.eps, atol=0.5 * 10.0**-places + 10 * xp.eps
    )


def test_g03aa_example(xp):
    manual = MANUALS["g03aa"]
    e, p, v, s = xp.run(lambda x: g03aa(x, "V", "E"), COOLEY)
    flip = np.sign(p[0] * manual["p_first_row"])
    as_printed(xp, e, manual["e"])
    as_printed(xp, p[0] * flip, manual["p_first_row"])
    as_printed(xp, v * flip, manual["v"])
    assert s is None


def test_g03ad_example(xp):
    manual = MANUALS["g03ad"]
    e, ncv, cvx, cvy = xp.run(lambda z: g03ad(z, manual["isz"], tol=manual["tol"]), manual["z"])
    flip = np.sign(cvx[0] * manual["cvx"][0])
    assert ncv == 2
    as_printed(xp, e, manual["e"])
    as_printed(xp, cvx * flip, manual["cvx"])
    as_printed(xp, cvy * flip, manual["cvy"])


def test_imsl_example(xp):
    manual = MANUALS["imsl"]
    found = xp.run(
        lambda c: imsl_principal_components(c, matrix="correlation"), manual["correlation_matrix"]
    )
    for name in ("eigenvalues", "cum_percent"):
        as_printed(xp, getattr(found, name), manual[name], 3)
    as_printed(xp, found.std_dev, manual["std_dev"])
    # The manual prints 0.0697 where LAPACK gives 0.069649. Its fifth and sixth eigenvalues are
    # close, and single precision moves their vectors by eps times the norm over the gap.
    single = np.finfo("float32").eps * 4.677 / (0.447 - 0.429)
    for name in ("eigenvectors", "correlations"):
        np.testing.assert_allclose(getattr(found, name), manual[name], rtol=0, atol=5e-5 + single)
    xp.close(found.eigenvectors, signed(np.linalg.eigh(manual["correlation_matrix"])[1][:, ::-1]))


def test_g03fa_agrees_with_r(xp):
    spectrum = np.array(R["eurodist"]["spectrum"])
    largest, every = xp.run(lambda d: (g03fa(d, 3), g03fa(d, 3, roots="All")), PACKED)
    xp.close(largest.x, signed(R["eurodist"]["coordinates"]))
    xp.close(largest.eval, spectrum[:3] / spectrum.sum())
    xp.close(every.eval, spectrum / spectrum.sum())


@pytest.mark.parametrize("std", "SUZe")
@pytest.mark.parametrize("matrix", "VCSu")
def test_g03aa_options_follow_their_definitions(matrix, std):
    weights, s = np.array([2, 1, 0, 3, 1, 1, 0.5, 1, 2, 1]), np.array([4.0, -1, 9, 0.25])
    x = np.insert(COOLEY, 1, np.nan, axis=1)
    x[2] = np.nan
    out = g03aa(x, matrix, std, weights=weights, isx=[1, 0, 2, 1], s=s)

    root_df = np.sqrt(weights.sum() - 1)
    z = (COOLEY - np.average(COOLEY, 0, weights)) * np.sqrt(weights)[:, None]
    variances = np.sum(z**2, axis=0) / root_df**2
    divisors = {"V": 1, "C": np.sqrt(variances), "S": np.sqrt(s[[0, 2, 3]]), "u": 1 / root_df}
    left, values, right = np.linalg.svd(z / root_df / divisors[matrix], full_matrices=False)
    factor = {"S": 1, "U": values, "Z": root_df, "e": values * root_df}[std]
    close(out.e[:, 0], values**2)
    close(out.p, signed(right.T))
    close(out.v, left * signs(right.T) * factor)
    close(out.s, np.insert(variances, 1, -1) if matrix == "C" else s)
    assert not out.v[2].any()
    assert not out.e[-1, 3:].any()
    expected = scipy.stats.chi2.sf(out.e[:2, 3], [5, 2]) * (matrix != "C")
    close(out.e[:2, 5], expected)


def test_g03aa_with_few_rows_of_large_weight():
    e = g03aa(COOLEY[:2], weights=[5, 5]).e
    close(e[:, 0], np.linalg.eigvalsh(np.cov(COOLEY[:2].T, fweights=[5, 5]))[::-1])


def test_g03ad_with_a_deficient_set():
    z = np.tile(np.column_stack([X[:, :2], X[:, 0] + X[:, 1], np.full(8, np.nan), Y]), (2, 1))
    e, ncv, cvx, _ = g03ad(z, [1, 1, 1, 0, -1, -1, -1], weights=np.full(16, 2))
    assert ncv == 2
    close(e[:, 0], [*CORRELATIONS[:2], 0])
    close(e[1, 3], -(32 - 4) * np.log(0.75))
    assert not e[2].any()
    assert not cvx[:, 2].any()


def test_failures_that_depend_on_values(xp):
    xp.refuses("constant", g03aa, np.ones((10, 3)))
    xp.refuses(
        "3 effective observations", lambda x, w: g03aa(x, weights=w), COOLEY, np.full(10, 0.3)
    )
    xp.refuses("correlation is 1", lambda z: g03ad(z, [1, 1, 1, -1, -1, -1]), np.hstack([X, X]))
    xp.refuses("Fewer than ndim=2", lambda d: g03fa(d, 2), [1, 2, 1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: g03aa(COOLEY[:3]), "at least 4"),
        (lambda: g03aa(COOLEY, isx=[0, 0, -1]), "no column"),
        (lambda: g03aa(COOLEY, isx=[1, 1]), "each of the 3 columns"),
        (lambda: g03aa(COOLEY, weights=[-1] + [1] * 9), r"weights\[0\] is -1"),
        (lambda: g03aa(COOLEY, "S", s=[1, 0, 1]), "s must be positive"),
        (lambda: g03aa(COOLEY, "S"), "needs s"),
        (lambda: g03aa(COOLEY, "X"), "matrix must be one of"),
        (lambda: g03aa(COOLEY, "V", "X"), "std must be one of"),
        (lambda: g03aa(COOLEY * [np.nan, 1, np.inf], isx=[0, 1, 1]), r"x\[0, 2\] is infinite"),
        (lambda: g03ad(COOLEY, [1, -1, 1], tol=-1), "tol must be"),
        (lambda: g03ad(COOLEY, [1, -1, 1], weights=[-1] + [1] * 9), r"weights\[0\] is -1"),
        (lambda: g03ad(COOLEY, [1, 0, 1]), "no y variable"),
        (lambda: g03ad(COOLEY[:3], [1, -1, 1]), "at least 4"),
        (lambda: g03ad(COOLEY, [1, -1, 1], weights=[0.2] * 10), "at least 4"),
        (lambda: g03ad(COOLEY * [1, 0, 1], [1, -1, 1]), "rank 0"),
        (lambda: g03fa([1, -1, 1], 1), r"d\[1\] is -1"),
        (lambda: g03fa([0, 0, 0], 1), "Fewer than"),
        (lambda: g03fa([1, 1, 1], 0), "ndim must be from 1 to 2"),
        (lambda: g03fa([1, 1, 1], 3), "ndim must be from 1 to 2"),
        (lambda: g03fa([1, 1, 1, 1], 1), "4 entries"),
        (lambda: imsl_principal_components(np.eye(2), matrix="sums"), "matrix must be one of"),
        (lambda: splus_pca(A, 9), "method must be from 1 to 8"),
        (lambda: splus_pca(A, lev=2), "no hierarchy"),
        (lambda: splus_pca(pdist(A)), "need a hierarchy"),
        (lambda: splus_pca(A, hierarchy=linkage(A[:5])), r"shape \(7, 4\)"),
        (lambda: splus_pca(A, hierarchy=np.zeros((7, 4))), "exactly once"),
        (lambda: splus_pca(A, hierarchy=linkage(A), lev=8), "lev must be from 0 to 7"),
    ],
)
def test_documented_failures(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_imsl_warnings():
    with pytest.warns(mv.NumericalWarning, match="100 is used"):
        found = imsl_principal_components(np.diag([4.0, 1]), n_degrees_freedom=0)
    close(found.std_dev, np.array([4, 1]) * np.sqrt(2 / 100))
    with pytest.warns(mv.NumericalWarning, match="negative eigenvalues"):
        found = imsl_principal_components([[1, 2], [2, 1]])
    close(found.eigenvalues, [3, 0])
    close(found.cum_percent, [1, 1])


@pytest.mark.parametrize("method", range(1, 9))
def test_splus_methods_follow_their_definitions(xp64, method):
    z = centred(ARRESTS)
    unit = z / np.linalg.norm(z, axis=0)
    a = {2: z, 3: unit, 4: z / np.ptp(z, axis=0), 7: z, 8: unit}.get(method, ARRESTS)
    ranked = {5: "kendall", 6: "spearman"}.get(method)
    values, vectors = np.linalg.eigh(pd.DataFrame(a).corr(ranked) if ranked else a.T @ a)
    values, vectors = values[::-1], signed(vectors[:, ::-1])
    out = xp64.run(lambda a: splus_pca(a, method), ARRESTS)
    close(out.evals, values)
    close(out.evecs, vectors)
    close(out.rproj, a @ vectors)
    close(out.cproj, vectors * np.sqrt(values))
    assert out.rlbls is None


def test_splus_axes():
    x = np.random.default_rng(0).random((10, 12))
    counts = [len(splus_pca(x, m, max_axes=cap).evals) for m, cap in ((3, 7), (3, None), (1, None))]
    assert counts == [7, 9, 10]
    close(splus_pca(np.column_stack([A, np.ones(8)])).evals, [1, 1, 1, 0])


def test_splus_hierarchies(xp):
    tree = linkage(ARRESTS, "ward")
    out = xp.run(lambda d: splus_pca(d, hierarchy=tree, lev=46), pdist(ARRESTS))
    assert out.cproj is out.evecs is None
    xp.close(out.evals / 49, R["usarrests"]["covariance"]["eigenvalues"][:2])
    assert out.rlbls.tolist() == (pd.factorize(fcluster(tree, 4, "maxclust"))[0] + 1).tolist()


def test_splus_group_counts_are_exact_where_heights_tie():
    tree = linkage(X)
    for lev in range(8):
        assert set(splus_pca(X, hierarchy=tree, lev=lev).rlbls) == set(range(1, 9 - lev))
    assert (splus_pca(X, hierarchy=tree).rlbls == 1).all()
