"""One way to run a test on any backend."""

import contextlib
import dataclasses
import functools

import array_api_strict
import jax
import numpy as np
import pytest
import torch

import mvarray as mv
from mvarray._backend import arrays_in, device, library, map_arrays, to_host

NAMES = ("numpy", "jax", "jit", "torch", "strict", "cupy")
EAGER = tuple(name for name in NAMES if name != "jit")


@functools.cache
def why_no_cupy():
    try:
        import cupy

        cupy.zeros(1).sum()
    except Exception as error:
        return f"CuPy cannot run here: {type(error).__name__}: {error}"
    return None


def use_gpu(libraries):
    """Put these libraries' arrays on the GPU. Gives the reasons why that cannot be done."""
    if "torch" in libraries:
        Backend.torch_device = "cuda"
    reasons = {
        "cupy": why_no_cupy,
        "jax": lambda: jax.default_backend() != "gpu" and "JAX has no GPU",
        "torch": lambda: not torch.cuda.is_available() and "PyTorch has no GPU",
    }
    return [reason for name in libraries if (reason := reasons[name]())]


@dataclasses.dataclass
class Backend:
    name: str
    dtype: str
    is_kept: bool = False  # whether the test runs inside `mv.keep_on_device()`
    torch_device = "cpu"

    @property
    def tolerance(self):
        """The promised accuracy."""
        return 1e-10 if self.dtype == "float64" else 1e-4

    @property
    def eps(self):
        return float(np.finfo(self.dtype).eps)

    def rounded(self, values):
        """The numbers that the backend is given, in float64."""
        return np.array(values, dtype=self.dtype).astype(float)

    def array(self, values, dtype=None):
        values = np.array(values, dtype=dtype or self.dtype)
        if self.name == "numpy":
            return values
        if self.name in ("jax", "jit"):
            return jax.numpy.asarray(values)
        if self.name == "torch":
            return torch.from_numpy(values).to(self.torch_device)
        if self.name == "strict":  # neither device lets an array reach the host
            place = "device1" if self.dtype == "float64" else "no_float64"
            return array_api_strict.asarray(values, device=array_api_strict.Device(place))
        import cupy

        return cupy.asarray(values)

    def run(self, function, *data):
        """`function` of the data, on the host, after checking where and what its arrays were."""
        inputs = [self.array(values) for values in data]
        result = (jax.jit(function) if self.name == "jit" else function)(*inputs)
        for array in arrays_in(result):
            assert (library(array), device(array)) == (library(inputs[0]), device(inputs[0]))
            dtype = to_host(array).dtype
            assert dtype.kind != "f" or dtype == self.dtype
        for given, values in zip(inputs, data, strict=True):
            np.testing.assert_array_equal(to_host(given), np.array(values, dtype=self.dtype))
        return map_arrays(to_host, result)

    def warns(self, match):
        if self.name == "jit":
            return contextlib.nullcontext()
        return pytest.warns(mv.NumericalWarning, match=match)

    def refuses(self, match, function, *data):
        """Bad values raise; under a trace they leave NaN and a false `ok`."""
        if self.name != "jit":
            with pytest.raises(ValueError, match=match):
                self.run(function, *data)
            return
        result = self.run(function, *data)
        assert np.isnan(next(arrays_in(result))).all()
        assert not getattr(result, "ok", False)

    def close(self, found, expected, times=1):
        close(found, expected, times * self.tolerance)


def tensor(values, **options):
    """On the device that the suite runs on."""
    return torch.tensor(values, device=Backend.torch_device, **options)


def close(found, expected, tolerance=1e-10):
    """Equal to within `tolerance` of the largest expected magnitude."""
    found, expected = (to_host(a) if torch.is_tensor(a) else a for a in (found, expected))
    expected = np.asarray(expected, dtype=float)
    assert np.shape(found) == expected.shape
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0) or 1
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * size)
