"""CuPy's replaced functions and fused kernels, against NumPy."""

import itertools

import numpy as np
import pytest

from mvarray._backend import elementwise, epsilon, namespace

from ..data import normal
from .test_cupy import counted, cupy  # noqa: F401

# ruff: noqa: F811

EDGES = [0.0, -2.5, 0.1, 3.0, 1e-30, 1e30, np.inf, -np.inf, np.nan]


@elementwise
def every_operation(a, b, number):
    xp = namespace(a)
    return (
        (1 + a) * number - 2 * b / 3,
        1 - 1 / b + xp.reciprocal(a),
        xp.sqrt(xp.abs(a)) * epsilon(a) + b,
        xp.sign(a - b),
        xp.maximum(a, b),
        xp.minimum(a, b),
        xp.clip(a + b, -1.0, number),
        xp.where(a < b, -xp.inf, xp.where(a == b, xp.nan, a)),
        ((a <= b) & (a > 0)) | (b >= number),
    )


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_fused_function_equals_numpys(cupy, dtype):
    a = np.array(EDGES, dtype)
    with np.errstate(all="ignore"):
        expected = every_operation(a[:, None], a, 0.7)
    found = every_operation(cupy.asarray(a)[:, None], cupy.asarray(a), 0.7)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours.get(), theirs, 4 * np.finfo(dtype).eps, strict=True)


def test_it_is_one_launch(counted):
    _, record = counted(lambda a: every_operation(a, a, 0.7), normal(5))
    assert record.launches == 1


def test_two_float_types_are_promoted_as_usual(cupy):
    a = cupy.asarray([0.1], "float32")
    b = cupy.asarray([0.1])
    assert every_operation(a, b, 0.7)[4].get() == np.float32(0.1).astype(float)


def test_a_branch_on_entries_is_refused(cupy):
    with pytest.raises(TypeError, match="cannot branch"):
        elementwise(lambda a: a if a > 0 else a * 2)(cupy.ones(3))


@pytest.mark.parametrize(("axis", "count"), list(itertools.product([0, 1, -2, -1], [1, 7])))
def test_taking_along_an_axis(cupy, axis, count):
    x = normal(5, 4, 6).transpose(2, 0, 1)[::-1]
    shape = list(x.shape)
    shape[axis] = count
    places = np.random.default_rng(0).integers(-x.shape[axis], x.shape[axis], shape)
    strided = cupy.asarray(normal(5, 4, 6)).transpose(2, 0, 1)[::-1]
    for some in (places, places[:1, :, :1]):
        found = namespace(strided).take_along_axis(strided, cupy.asarray(some), axis)
        np.testing.assert_array_equal(found.get(), np.take_along_axis(x, some, axis), strict=True)


@pytest.mark.parametrize("order", [1, np.inf])
@pytest.mark.parametrize("rows", [7, 30_001])
def test_norms_keep_nan(cupy, order, rows):
    x = normal(rows, 4)
    x[0, 1] = x[-1, 2] = np.nan
    found = namespace(cupy.asarray(x)).linalg.vector_norm(cupy.asarray(x), ord=order, axis=-2)
    np.testing.assert_allclose(found.get(), np.linalg.norm(x, order, axis=0), 1e-12)
