"""Conversion of what users pass, and the errors that name what is wrong with it."""
