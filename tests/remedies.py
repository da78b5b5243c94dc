"""Running the remedy that an error message gives."""

import re

import numpy
import pytest


def followed(call, pattern, **names):
    """The value of the code that `pattern`'s group finds in the error of `call()`."""
    with pytest.raises((TypeError, ValueError), match=pattern) as caught:
        call()
    return eval(re.search(pattern, str(caught.value))[1], {"numpy": numpy, **names})
