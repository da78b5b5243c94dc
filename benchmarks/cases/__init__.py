"""Each case: what is timed, and against which peers. A module is a section of the manual."""

import importlib

_SECTIONS = "fields shapes backends canonical training models distances resampling ordination"

for _name in _SECTIONS.split():
    importlib.import_module(f"{__name__}.{_name}")
