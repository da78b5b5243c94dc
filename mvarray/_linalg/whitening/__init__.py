"""Matrices W for which W'MW = I, where M is a covariance or a correlation matrix.

The ways differ in what they do about a direction that has no variance. An analysis leaves it out
(`within_rank.py`). A step of training must keep its shape and stay finite, and so raises that
variance to its rounding (`raised.py`).
"""
