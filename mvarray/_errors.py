"""The exceptions and warnings that mvarray raises."""

import importlib
import inspect
import os
import warnings
from types import FrameType
from typing import Any, NoReturn

_PACKAGE = os.path.dirname(__file__) + os.sep


class NumericalWarning(UserWarning):
    """The input is doubtful, but the result is usable."""

    __module__ = "mvarray"


class ConvergenceError(RuntimeError):
    """A solver failed to reach the promised accuracy."""

    __module__ = "mvarray"


class WrongKindError(TypeError, ValueError):
    """An argument of the wrong type or library, which callers may catch as either."""


class TooLargeError(MemoryError, ValueError):
    """Work that would need more memory than there is, which callers may catch as either."""


def _is_ours(frame: FrameType | None) -> bool:
    return frame is not None and frame.f_code.co_filename.startswith(_PACKAGE)


def warn(message: str, category: type[Warning] = NumericalWarning) -> None:
    """Warn at the first line of the call stack that is outside this package."""
    frame = inspect.currentframe()
    level = 1
    # An array library may have put a frame of its own between two of ours.
    while frame is not None and (_is_ours(frame) or _is_ours(frame.f_back)):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def import_optional(module: str, *, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        package = {"sklearn": "scikit-learn"}.get(package, package)
        raise ImportError(
            f"{purpose} needs {package}. Run `pip install {package}`, "
            f"or install mvarray with its extra: mvarray[{extra}]."
        ) from error


def refuse_second_derivative(what: str) -> NoReturn:
    raise WrongKindError(
        f"Second derivatives through {what} are not built. The criterion of mv.cca with a ridge "
        'has them, and so does mv.similarity with method="cka".'
    )
