"""Answers from R and vegan, with the data that they are for."""

import json

import numpy as np
import pandas as pd

from .data import ROOT, square_distances

VEGAN = json.loads((ROOT / "tests/reference/r-inference.json").read_text())
_COMMUNITY = VEGAN["data"]["community"]
COUNTS, ENVIRONMENT = (np.array(_COMMUNITY[name], dtype=float) for name in ("counts", "env"))
BRAY, ORDERS = square_distances(COUNTS, "braycurtis"), np.array(_COMMUNITY["permutations"])
DESIGN = {
    **{f: np.array(_COMMUNITY[f"{f}_levels"])[_COMMUNITY[f]] for f in ("f1", "f2")},
    "x": np.array(_COMMUNITY["x"], dtype=float),
}
SITES = pd.Index([f"s{i}" for i in range(24)], name="site")
COUNT_FRAME = pd.DataFrame(COUNTS, SITES, [f"t{i}" for i in range(25)])
METADATA = pd.DataFrame(DESIGN, SITES)
AIR, GAPPY = (
    np.array(VEGAN["data"][name]["x"], dtype=float)
    for name in ("incomplete", "incomplete_one_unit")
)
CARS = tuple(np.array(VEGAN["data"]["two_sets"][name], dtype=float) for name in "xyz")


ORDINATION = json.loads((ROOT / "tests/reference/r-ordination.json").read_text())
SURVEY = {name: np.array(values) for name, values in ORDINATION["data"].items()}
