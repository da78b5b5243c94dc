"""Every public function, plot and method is explained in full, as numpydoc's validation asks."""

import inspect

import pytest
from numpydoc.validate import validate

import mvarray as mv

# A docstring may start beside its quotes, and needs no second paragraph. Nor does all that is
# public have a neighbour to point to.
STYLE = {"GL01", "GL02", "ES01", "SA01"}
NOT_STATISTICAL = {"compare_backends", "keep_on_device", "load", "save", "to_numpy"}


def public_objects():
    for module in (mv, mv.plot, mv.classic, mv.sklearn, mv.torch):
        for name in getattr(module, "__all__", ["Projection"]):
            yield f"{module.__name__}.{name}", getattr(module, name)


def is_ours(member):
    function = inspect.unwrap(getattr(member, "__func__", member))
    return inspect.isfunction(function) and function.__module__.startswith("mvarray")


FUNCTIONS = [name for name, found in public_objects() if inspect.isfunction(found)]
METHODS = [
    f"{name}.{method}"
    for name, found in public_objects()
    if inspect.isclass(found)
    for method, member in inspect.getmembers_static(found)
    if not method.startswith("_") and is_ours(member)
]


def errors_of(name, allowed):
    return [error for error in validate(name)["errors"] if error[0] not in allowed]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_its_parameters_its_result_and_an_example(name):
    assert errors_of(name, STYLE) == []


@pytest.mark.parametrize("name", METHODS)
def test_a_method_has_its_parameters_and_its_result(name):
    assert errors_of(name, STYLE | {"EX01"}) == []


def test_each_statistical_function_names_its_sources_and_its_neighbours():
    functions = {name for name in mv.__all__ if inspect.isfunction(getattr(mv, name))}
    assert len(functions) > 20 < len(METHODS)
    for name in functions - NOT_STATISTICAL:
        text = getattr(mv, name).__doc__
        assert "References\n" in text, name
        assert "See Also\n" in text, name
