"""Redundancy analysis, of rows and of distances."""
