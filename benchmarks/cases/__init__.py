"""Each case: what is timed, and against which peers. A module is a section of the manual."""

import importlib

for _name in ("fields", "shapes", "backends", "canonical", "training", "distances", "resampling"):
    importlib.import_module(f"{__name__}.{_name}")
