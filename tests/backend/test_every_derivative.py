"""Every field and method of every result, found by inspection, against central differences."""

import inspect

import jax
import numpy as np
import pytest
import torch

import mvarray as mv
from mvarray._backend import Record, is_array, namespace

from ..backends import tensor
from ..data import decaying, normal

X, WIDE = decaying(14, 4) + normal(14, 4, seed=8) / 4, decaying(7, 9)
GROUPS, UNITS = np.arange(14) % 3, np.arange(14) // 2
TEST = {"metric": "cityblock", "permutations": 3}


def gappy(x):
    xp = namespace(x)
    return xp.where(xp.asarray(normal(*x.shape, seed=2) > 1.2), xp.nan, x)


def few(x):
    return x[:, :2], x[:, 2:] ** 2


FITS = {
    "pca": lambda x: mv.pca(x, 2),
    "all components": mv.pca,
    "all but one": lambda x: mv.pca(x, 3, scale=True),  # whose noise is capped by the last
    "wide": lambda x: mv.pca(x, 5),
    "weighted": lambda x: mv.pca(x, scale=True, weights=x[:, 0], column_weights=x[0, :]),
    "means": lambda x: mv.pca(gappy(x), 2, missing="mean"),
    "covariance": lambda x: mv.pca_from_covariance(mv.Moments.of(x), 3),
    "cca": lambda x: mv.cca(*few(x)),
    "cca of means": lambda x: mv.cca(*few(gappy(x)), missing="mean"),
    "covariance cca": lambda x: mv.cca_from_covariance(mv.Moments.of(x), 2),
    "pcoa": lambda x: mv.pcoa(x, metric="cityblock", spectrum=True),
    "varimax": lambda x: mv.varimax(mv.pca(x, 2)),
    "promax": lambda x: mv.promax(mv.pca(x, 2)),
    "oblimin": lambda x: mv.oblimin(mv.pca(x, 2)),
    "adequacy": mv.adequacy,
    "procrustes": lambda x: mv.procrustes(x, x**2 + x[:, :1], permutations=3),
    "rda": lambda x: mv.rda(x, GROUPS, covariates={"a": np.cos(UNITS)}, permutations=3),
    "dbrda": lambda x: mv.dbrda(x, GROUPS, metric="euclidean", permutations=3),
    "parallel": lambda x: mv.parallel_analysis(x, permutations=3),
    "permanova": lambda x: mv.permanova(
        x, {"a": np.cos(UNITS), "b": GROUPS > 0}, units=UNITS, **TEST
    ),
    "permdisp": lambda x: mv.permdisp(x, GROUPS, center="centroid", **TEST),
    "pairwise": lambda x: mv.pairwise(mv.permanova, x, GROUPS, **TEST),
    "moments": mv.Moments.of,
}
NOT_NUMERICAL = {
    "summary",
    "to_frame",
    "to_xarray",
    "to",
    "of",
    "member",
    "detach",
    "n_components_by",
    "n_components_for",
}


def arguments(name, result, x):
    """A method that is not known here fails, so a new one cannot be forgotten."""
    rows = x[:, :2] if isinstance(result, mv.CCAResult) else x
    if name == "inverse_transform":
        return (x[:, : result.loadings.shape[-1]],)
    if name == "correlations_of":
        return few(x * 1.1 + x**2 / 20)
    known = {"impute": gappy(rows), "arrows": x**2, "truncate": 1, "merge": result}
    parameters = inspect.signature(getattr(result, name)).parameters
    if name in known:
        return (known[name],)
    return (rows * 1.1,) if {"x", "y", "d_new", "chunk"} & set(parameters) else ()


def outputs(result, x, path="", depth=0):
    """Each floating array that can be had from the result, by its path."""
    if is_array(result):
        return {path: result} if namespace(result).isdtype(result.dtype, "real floating") else {}
    if isinstance(result, tuple):
        return {
            k: v
            for i, part in enumerate(result)
            for k, v in outputs(part, x, f"{path}[{i}]", depth).items()
        }
    found = {}
    for name in dir(result) if isinstance(result, Record) else ():
        if name.startswith("_") or name in NOT_NUMERICAL:
            continue
        value = getattr(result, name)
        if not inspect.ismethod(value):
            found |= outputs(value, x, f"{path}.{name}", depth)
        elif depth == 0:
            try:
                found |= outputs(value(*arguments(name, result, x)), x, f"{path}.{name}()", 1)
            except ValueError as error:
                assert any(word in str(error) for word in REFUSALS), error  # noqa: PT017
    return found


REFUSALS = ("needs", "does not hold", "has them all")


def slopes(name):
    """Of each output along one direction; and the input, and that direction."""
    x = WIDE if name == "wide" else X
    direction = normal(*x.shape, seed=40)
    up, down = (outputs(FITS[name](x + s * direction), x + s * direction) for s in (1e-6, -1e-6))
    return {path: (up[path] - down[path]) / 2e-6 for path in up}, x, direction


def assert_slope(found, expected, path):
    is_defined = np.isfinite(expected)
    size = 1 + abs(expected[is_defined]).max(initial=0)
    np.testing.assert_allclose(
        found[is_defined], expected[is_defined], atol=2e-6 * size, err_msg=path
    )


@pytest.mark.parametrize("name", FITS)
def test_torch(name):
    expected, x, direction = slopes(name)
    x = tensor(x, requires_grad=True)
    found = outputs(FITS[name](x), x)
    assert found.keys() == expected.keys()
    for path, value in found.items():
        is_defined = np.isfinite(expected[path])
        mix = normal(*value.shape, 1)[..., 0] * is_defined
        slope = 0.0
        if value.requires_grad and is_defined.any():
            (gradient,) = torch.autograd.grad(value, x, tensor(mix), retain_graph=True)
            slope = (gradient * tensor(direction)).sum().item()
        assert_slope(np.array(slope), np.nansum(expected[path] * mix), path)


@pytest.mark.parametrize("name", FITS)
@pytest.mark.slow
def test_jax(name):
    expected, x, direction = slopes(name)
    _, found = jax.jit(lambda x: jax.jvp(lambda x: outputs(FITS[name](x), x), (x,), (direction,)))(
        x
    )
    for path in expected.keys() & found.keys():
        assert_slope(np.asarray(found[path]), expected[path], path)
    assert expected.keys() <= found.keys()


def test_every_kind_of_result_is_reached():
    kinds = {type(fit(X)).__name__ for fit in FITS.values() if fit is not FITS["wide"]}
    by_method = {
        "ArrowsResult",
        "ControlLimits",
        "Contributions",
        "Quality",
        "ChiSquareTest",
        "FTest",
        "MultivariateTests",
    }
    classes = {name for name in mv.__all__ if inspect.isclass(getattr(mv, name))}
    unreached = {
        name for name in classes - kinds - by_method if issubclass(getattr(mv, name), Record)
    }
    refusing = {"CCAPermutationResult", "CrossValidationResult", "BootstrapResult"}
    assert unreached == refusing
