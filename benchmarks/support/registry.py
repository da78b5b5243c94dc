"""The cases, as their modules register them."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from .measure import Backend, Contest

ALL = ("numpy", "jax", "torch", "cupy")


class Case(NamedTuple):
    title: str
    build: Callable[[Backend], Contest]
    backends: tuple[str, ...]  # that it runs on
    published: tuple[str, ...]  # those that the manual has a row for
    section: str  # its module's docstring


CASES: dict[str, Case] = {}


def case(name: str, title: str, backends: tuple[str, ...] = ALL, published=None, **given: Any):
    def register(build: Callable[..., Contest]) -> Callable[..., Contest]:
        section = build.__globals__["__doc__"].rstrip(".")
        built = functools.partial(build, **given)
        CASES[name] = Case(title, built, backends, published or backends[:1], section)
        return build

    return register
