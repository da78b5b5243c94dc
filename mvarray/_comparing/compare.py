"""`mv.compare_backends`: its arguments read."""

import inspect
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .. import _backend as backend
from .._backend import is_numpy, library
from .._errors import NumericalWarning, WrongKindError
from .._input import arrays, options
from .._input.arrays import Argument
from .._input.labels import UNLABELLED, listed
from .._input.readers import fields
from .._pca.result import PCAResult
from .._pcoa.result import PCoAResult
from .._permanova.dispersions import permdisp
from .._permanova.locations import permanova
from .._permanova.pairwise import pairwise
from .._results.moving import is_floating
from . import discovery
from .race import Contestant, race
from .result import BackendComparison

_TAKE_A_DESIGN = (permanova, permdisp, pairwise)  # A design is read on the host.
_OPTIONS_OF_ROWS = ("weights", "covariates")
_MAIN_FIELDS = ("correlations", "statistic", "eigenvalues", "covariance", "loadings")


def main_figures(result: Any) -> list[Any]:
    """Pick the figures by which a result is checked.

    Axes are not among them, since a tie leaves those free.
    """
    result = getattr(result, "fit", result)
    names = ("eigenvalues",) if isinstance(result, (PCAResult, PCoAResult)) else _MAIN_FIELDS
    if main := next((name for name in names if hasattr(result, name)), None):
        return [getattr(result, main)]
    result = tuple(result) if isinstance(result, list) else result
    figures = [array for array in backend.arrays_in(result) if is_floating(array)]
    if not figures:
        raise WrongKindError("method must return a result of mvarray, or arrays of floats.")
    return figures


def _on_host(x: Any, name: str, sample_dim: Any) -> Argument | None:
    """Read an array or a container into NumPy, with its labels. Give None for anything else."""
    if callable(x) or not (hasattr(x, "__len__") or hasattr(x, "shape")):
        return None
    try:
        dim = sample_dim if fields.reads(x) else None
        read = arrays.as_argument(x, name, allow_sparse=True, gaps=True, sample_dim=dim)
    except WrongKindError:  # It may be labels, or a frame with text.
        return None
    values = read.values
    if library(values).is_sparse:
        values = values if is_numpy(backend.prototype(values)) else values.get()
        return Argument(name, values, read.labels)
    return Argument(name, backend.to_host(values), read.labels) if values.ndim else None


def _names_of_tables(method: Callable[..., Any]) -> dict[int, str]:
    """Name the positional arguments of one of our own methods, which can be given their labels."""
    if not getattr(method, "__module__", "").startswith("mvarray._"):
        return {}
    return dict(enumerate(inspect.signature(method).parameters))


def _in_float64(x: Any) -> Any:
    return x.astype(np.float64) if x.dtype.kind == "f" else x


def as_libraries(backends: Any) -> list[str]:
    names = [backends] if isinstance(backends, str) else backends
    names = list(discovery.LIBRARIES if names is None else names)
    if not names or any(name not in discovery.LIBRARIES for name in names):
        raise ValueError(
            f"backends must name some of {listed([*discovery.LIBRARIES])}, not {backends!r}."
        )
    return [*dict.fromkeys(names)]


def compared(
    function: Callable[..., Any],
    data: Sequence[Any],
    name: str,
    libraries: Sequence[str],
    rounds: int,
    peers: Sequence[Contestant] = (),
    has_cpu: bool = True,
) -> BackendComparison:
    """Time a function on each library, given its arrays on the host."""
    exact = main_figures(function(*map(_in_float64, data)))
    shapes = " and ".join(" x ".join(f"{side:,}" for side in x.shape) for x in data)
    with warnings.catch_warnings(action="ignore", category=NumericalWarning):  # It has warned once.
        ours = Contestant("mvarray", lambda _: function, main_figures)
        rows = race([ours, *peers], data, exact, libraries, rounds, has_cpu)
    return BackendComparison(rows, f"{name} of {shapes}, {data[0].dtype}", rounds)


def compare_backends(
    method: Callable[..., Any],
    /,
    *data: Any,
    backends: Iterable[str] | None = None,
    rounds: int = 5,
    **method_options: Any,
) -> BackendComparison:
    """Time one call on each array library and device that is found; on JAX, under `jit` too.

    Each gets its own copy of the data, and is waited for. The first call, which may compile, and
    the transfer are timed apart. A backend that is missing, or fails, is a row that says so.

    Parameters
    ----------
    method : function
        One of mvarray's, such as `mv.pca`.
    *data : arrays or data frames
        The method's tables, which go to each device. One of mvarray's methods still matches them
        by label, and any other function gets bare arrays.
    backends : some of "numpy", "jax", "torch" and "cupy", optional
        The libraries to try. By default all are tried.
    rounds : int
        How many times each is timed. They take turns.
    **method_options : dict
        The method's options. Weights and covariates go to each device too.

    Returns
    -------
    BackendComparison
        With `summary()` and `to_frame()`. Its `error` is that of the eigenvalues, correlations or
        statistics, against NumPy in float64.

    See Also
    --------
    keep_on_device : Keep all of an eager call's work on the device.

    Examples
    --------
    >>> import numpy as np
    >>> import mvarray as mv
    >>> x = np.random.default_rng(0).normal(size=(60, 4)) * [4, 3, 2, 1]
    >>> comparison = mv.compare_backends(mv.pca, x, 2, backends=["numpy"], rounds=1)
    >>> comparison.rows[0].error < 1e-12
    True
    """
    if not callable(method):
        raise WrongKindError(
            f"method must be a function, not a {type(method).__name__}. Pass it first, as in "
            "mv.compare_backends(mv.pca, x, n_components=10)."
        )
    libraries = as_libraries(backends)
    rounds = options.at_least(rounds, "rounds", 1)
    sample_dim = method_options.pop("sample_dim", None)  # A field is read here, as a table.
    given: dict[Any, Any] = {**dict(enumerate(data)), **method_options}
    names = _names_of_tables(method)
    found = {
        key: _on_host(value, names.get(key, "data") if isinstance(key, int) else key, sample_dim)
        for key, value in given.items()
        if isinstance(key, int) or key in _OPTIONS_OF_ROWS
    }
    read = {key: value for key, value in found.items() if value is not None}
    keys = [*read]
    keys = keys[:1] if method in _TAKE_A_DESIGN else keys
    if not keys:
        raise WrongKindError("compare_backends needs a table of numbers, after the method.")

    def call(*moved: Any) -> Any:
        now = dict(given)
        for key, values in zip(keys, moved, strict=True):
            has_labels = names and read[key].labels != UNLABELLED
            now[key] = read[key]._replace(values=values) if has_labels else values
        return method(*(now[i] for i in range(len(data))), **{k: now[k] for k in method_options})

    name = getattr(method, "__name__", "a call")
    return compared(call, [read[key].values for key in keys], name, libraries, rounds)
