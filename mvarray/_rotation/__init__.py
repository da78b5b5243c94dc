"""Rotations of loadings."""
