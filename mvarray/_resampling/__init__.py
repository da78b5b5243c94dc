"""Fits repeated on other choices of rows: cross-validation and the bootstrap."""
