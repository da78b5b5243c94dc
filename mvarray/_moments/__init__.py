"""Means and covariances of streams."""
