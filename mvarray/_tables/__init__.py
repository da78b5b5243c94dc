"""Rows of data behind one interface, and sums over them."""
