"""`python -m tests.emulated_cuda MODULE [ARGUMENT ...]` runs a module on emulated CuPy."""

import runpy
import sys

from . import install

install()
del sys.argv[0]
runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
