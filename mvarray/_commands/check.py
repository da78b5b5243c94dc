"""Try the hard cases, and every method once, on each device. Fail if any answer is wrong."""

import contextlib
import functools
import importlib.metadata
import itertools
import os
import pathlib
import re
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .._backend import keep_on_device
from .._comparing import discovery, timing
from .._comparing.discovery import Place
from .._comparing.race import largest_error
from . import every_method, hard_cases
from .machine import described

# These are shares of the largest figure of NumPy in float64. Some methods iterate to a tenth.
_TOLERANCES = {"float64": 1e-8, "float32": 1e-3}
_PACKAGES = re.compile(r"array.api.compat|jaxlib|jax.cuda.*|cupy.*|nvidia.cu(blas|solver|sparse).*")
_VARIABLES = re.compile(r"(CUDA|CUPY|JAX|XLA|NVIDIA_TF32|TORCH_ALLOW_TF32)_.*")


def _setting() -> Iterator[str]:
    """Describe what else a bug report needs."""
    yield described()
    found = {
        package.name: package.version
        for package in importlib.metadata.distributions()
        if package.name
    }
    yield ", ".join(f"{name} {found[name]}" for name in sorted(found) if _PACKAGES.fullmatch(name))
    if (driver := pathlib.Path("/proc/driver/nvidia/version")).exists():
        yield driver.read_text().partition("\n")[0]
    yield from (
        f"{name}={value}" for name, value in os.environ.items() if _VARIABLES.fullmatch(name)
    )


def _method_error(method: Callable[..., Any], place: Place, dtype: str) -> float:
    tables = [table.astype(dtype) for table in every_method.tables()]
    exact = method(*(table.astype(float) for table in tables))
    return largest_error([method(*map(place.put, tables))], [exact]) / _TOLERANCES[dtype]


def _passes(
    name: str, case: Callable[[Place, str], float | None], place: Place, dtype: str
) -> bool:
    try:
        error, seconds = timing.timed(lambda: case(place, dtype))
    except Exception as failure:  # Whatever a device raises is the finding.
        where = traceback.extract_tb(failure.__traceback__)[-1]
        print(f"  {name:<34}FAILED  {type(failure).__name__}: {failure}")
        print(f"  {'':<42}in {where.name}, {os.path.basename(where.filename)}:{where.lineno}")
        return False
    if error is None:
        return True
    print(
        f"  {name:<34}{'ok' if error <= 1 else 'FAILED':<8}{error:>8.1e}{seconds:>7.1f} s",
        flush=True,
    )
    return error <= 1


def _failures(place: Place) -> Iterator[str]:
    cases = dict(hard_cases.CASES)
    cases |= {
        name: functools.partial(_method_error, method)
        for name, method in every_method.METHODS.items()
    }
    ways: dict[str, Callable[[], Any]] = {"": contextlib.nullcontext}
    if place.is_accelerator:
        ways[", with all of the work on the device"] = keep_on_device
    for dtype, (words, way) in itertools.product(place.floats, ways.items()):
        title = f"{place.title}, {dtype}{words}"
        print(f"\n{title}" + ". An emulator says nothing of a GPU." * place.is_emulated)
        for name, case in cases.items():
            with way():
                has_passed = _passes(name, case, place, dtype)
            if not has_passed:
                yield f"{title}: {name}"


def run(libraries: Sequence[str]) -> int:
    print(*_setting(), sep="\n")
    print("\nEach error is given over what is allowed, so above 1 is a failure.")
    failures: list[str] = []
    tried: list[Place] = []
    for library in libraries:
        try:
            places = discovery.places(library)
        except discovery.UnusableError as error:
            print(f"\n{discovery.TITLES[library]}: {error}")
            failures += [f"{library}: {error}"] * error.is_broken
            continue
        tried += places
        failures += [failure for place in places for failure in _failures(place)]
    if failures or not tried:
        print("\nThe check FAILED:", *failures or ["no backend could be tried"], sep="\n  ")
        print("Please put all of this output in a bug report.")
        return 1
    print("\nEvery check passed." + " No GPU was tried." * (not any(p.is_gpu for p in tried)))
    return 0
