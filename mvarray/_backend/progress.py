"""Progress bars for long eager work, shown only on request."""

import contextlib
import contextvars
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

from .._errors import import_optional

T = TypeVar("T")

_wanted = contextvars.ContextVar("progress", default=False)
_description = contextvars.ContextVar("description", default="")


def _tqdm() -> Any:
    return import_optional("tqdm", extra="progress", purpose="progress=True").tqdm


def progress_wanted() -> bool:
    return _wanted.get()


def showing_progress(wanted: bool) -> contextlib.AbstractContextManager[None]:
    if wanted:
        _tqdm()  # A missing package is reported before the work, not in the middle of it.
    return contextlib.nullcontext() if bool(wanted) == _wanted.get() else _switched(wanted)


@contextlib.contextmanager
def _switched(wanted: bool) -> Iterator[None]:
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


@contextlib.contextmanager
def counting(description: str) -> Iterator[None]:
    """Give this name to the bars of passes, whose rows stand for something else."""
    token = _description.set(description)
    try:
        yield
    finally:
        _description.reset(token)


def tracked(items: Iterable[T], description: str, total: int | None) -> Iterator[T]:
    """Count the items on a bar as they are taken, if a bar is wanted."""
    if not progress_wanted():
        yield from items
        return
    with _tqdm()(desc=_description.get() or description, total=total, leave=False) as bar:
        for item in items:
            yield item
            bar.update()
