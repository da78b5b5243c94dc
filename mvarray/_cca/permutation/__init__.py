"""The permutation test of a CCA, and the rows that it may exchange."""
