"""Settings that must be made before JAX and matplotlib start."""

import importlib.metadata
import os
import sys

# Tests compile hundreds of tiny programs, each run once, and generating code is most of the time.
_QUICK = "--xla_backend_optimization_level=0 "
if importlib.metadata.version("jaxlib").startswith("0.10."):  # an unknown flag aborts the process
    _QUICK += "--xla_cpu_use_fusion_emitters=false --xla_cpu_parallel_codegen_split_count=1 "
if "--gpu" in sys.argv:  # XLA's GPU backend needs its optimiser
    _QUICK = ""
os.environ["XLA_FLAGS"] = _QUICK + os.environ.get("XLA_FLAGS", "")
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # CuPy may share the GPU
os.environ["MPLBACKEND"] = "Agg"
