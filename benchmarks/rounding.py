"""The constants of `mvarray._linalg.cross_product`, as each library's arithmetic shows them."""

import jax.numpy as jnp
import numpy as np
import torch

from mvarray._backend import cross, to_host

EPS = 2.0**-23
LIBRARIES = {"numpy": np.asarray, "torch": torch.asarray, "jax": jnp.asarray}


def error_of_sums(put, x: np.ndarray) -> float:
    """The largest |E_ij| / (eps d_i d_j)."""
    z = (x - x.mean(axis=0)).astype("float32")
    placed = put(z)
    exact = z.T.astype(float) @ z.astype(float)
    norms = np.sqrt(exact.diagonal())
    return np.max(abs(to_host(cross(placed, placed)) - exact) / np.outer(norms, norms)) / EPS


def error_of_eigh(eigh, x: np.ndarray) -> float:
    """The largest error in an eigenvalue, over eps times the largest."""
    gram = (x.T @ x).astype("float32")
    exact = np.linalg.eigvalsh(gram.astype(float))
    return np.max(abs(to_host(eigh(gram)[0]) - exact)) / exact[-1] / EPS


def main() -> None:
    rng = np.random.default_rng(0)
    shapes = [(n, p) for n in (300, 2_000, 8_000, 50_000) for p in (2, 16, 200)] * 3
    varied = [rng.normal(size=shape) + rng.normal(size=(shape[0], 1)) for shape in shapes]
    binary = [1.0 * (rng.random(shape) < rng.uniform(0.01, 0.5, shape[1])) for shape in shapes]
    for name, put in LIBRARIES.items():
        errors = [[error_of_sums(put, x) for x in kind] for kind in (varied, binary)]
        print(
            f"{name:<6} sums of varied terms: median {np.median(errors[0]):.1f}, "
            f"most {max(errors[0]):.0f}; of two-valued columns: most {max(errors[1]):.0f}"
        )
    print(f"float32 eigh: most {max(error_of_eigh(jnp.linalg.eigh, x) for x in varied):.1f}")


if __name__ == "__main__":
    main()
