"""Pickles name this class here."""

from .._pca.arrows import ArrowsResult as ArrowsResult
