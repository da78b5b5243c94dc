"""Permutation tests on distances: of locations (PERMANOVA) and of dispersions."""
