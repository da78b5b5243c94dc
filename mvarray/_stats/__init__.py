"""Tail probabilities, ranks and test statistics, in array operations."""
