"""For `pytest -p`, which loads it ahead of other plugins that may import CuPy."""

from . import install

install()
