"""PCA of each field's data."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse.linalg

import mvarray as mv

from ..support import data, real_data, workloads
from ..support.contests import bare_products, gram_singular_values, pca_contest, sklearn_pca
from ..support.measure import Backend, Contest, Side, ours
from ..support.peers import genotypes_by_hand
from ..support.registry import case


@case("small", "all of the 150 x 4 irises", load=real_data.iris, k=None, calls=50)
@case("digits", "10 of the 1,797 x 64 digits", load=real_data.digits, k=10, calls=10)
@case("minilm", "48 of MiniLM's states, 15,360 x 384, float32", load=real_data.minilm_states)
@case("t5", "48 of T5's states, 15,360 x 512, float32", load=real_data.t5_states)
@case("gpt2", "48 of GPT-2's states, 15,360 x 768, float32", load=real_data.gpt2_states)
def shipped(backend, load, k=48, calls=1) -> Contest:
    return pca_contest(backend, load(), k, calls)


@case("gpt2-intel", "48 of GPT-2's states", ("numpy",))
def against_intel(backend) -> Contest:
    from sklearnex.decomposition import PCA

    x = real_data.gpt2_states()
    contest = pca_contest(backend, x, 48)

    def run() -> Any:
        model = PCA(48)
        model.fit_transform(x)
        return model.singular_values_

    contest.peers = [Side("Intel's scikit-learn", run)]
    return contest


@case("photos-wide", "48 of 400 x 12,288 patches, float32", size=(400, 64))
@case("patches", "20 of 100,000 x 192 patches", size=(100_000, 8), k=20, dtype="float64")
@case("photos", "48 of 20,000 x 768 patches of photographs, float32", size=(20_000, 16))
def patches(backend, size, k=48, dtype="float32") -> Contest:
    x = real_data.photograph_patches(*size, dtype)
    contest = pca_contest(backend, x, k)
    if len(x) < x.shape[1]:  # where its default is not exact
        contest.peers = [sklearn_pca(x, k, "arpack")]
    return contest


@case("genotypes-scaled", "the same, standardised", scale=True)
@case("genotypes", "16 of simulated genotypes, 1,800 x 44,000, int8", scale=False)
def genotypes(backend, scale) -> Contest:
    x = workloads.genotypes(1_800, 44_000)
    z = x - x.mean(axis=0)
    z /= np.where(z.any(axis=0), z.std(axis=0, ddof=1), 1) if scale else 1
    exact = np.sqrt(data.leading_eigenvalues(z @ z.T, 16))
    side = ours(backend, lambda a: mv.pca(a, 16, scale=scale), "singular_values", x)
    peer = Side("by hand, in float32", lambda: genotypes_by_hand(x, 16, scale), lambda r: r[0])
    return Contest(side, [peer], exact, bare=bare_products(backend, x.astype("float32"), 16))


@case("spectra", "14 of simulated spectra, 1,100 x 7,000")
def spectra(backend) -> Contest:
    x = workloads.spectra(1_100, 7_000)
    contest = pca_contest(backend, x, 14)
    contest.peers = [sklearn_pca(x, 14, "arpack")]
    vectors = np.ones((7_000, 20))
    contest.bare = lambda: [(x @ vectors).T @ x for _ in range(4)]
    return contest


@case("single-cell", "50 of sparse 40,000 x 2,000 float32, 10% filled", ("numpy",), k=50)
@case("sparse-wide", "10 of sparse 200 x 50,000, 0.2% filled", ("numpy",), k=10)
def other_sparse(_, k) -> Contest:
    x = data.cell_counts(40_000, 2_000) if k == 50 else data.sparse_counts(200, 50_000, 0.002)
    dense = x.toarray().astype(float)
    exact = gram_singular_values(dense, k) if k == 50 else data.singular_values(dense, k)
    side = Side("mvarray", lambda: mv.pca(x, k), lambda r: r.singular_values)
    bare = bare_products(Backend("numpy"), x.toarray(), k) if k == 50 else lambda: x @ x.T
    return Contest(side, [sklearn_pca(x, k, "arpack")], exact, bare=bare)


@case("sparse", "50 of sparse 50,000 x 20,000", ("numpy", "cupy"))
def sparse(backend) -> Contest:
    x = placed = data.sparse_counts(50_000, 20_000, 0.01)
    if backend.name == "cupy":
        import cupyx.scipy.sparse

        placed = cupyx.scipy.sparse.csr_matrix(x)
    operator = scipy.sparse.linalg.aslinearoperator
    centred = operator(x) - operator(np.ones((x.shape[0], 1))) @ operator(x.mean(axis=0)[None])
    exact = scipy.sparse.linalg.svds(centred, 60, return_singular_vectors=False, rng=1)[::-1][:50]
    side = Side(
        "mvarray", lambda: backend.finished(mv.pca(placed, 50)), lambda r: r.singular_values
    )
    return Contest(side, [sklearn_pca(x, 50, "arpack")], exact)
