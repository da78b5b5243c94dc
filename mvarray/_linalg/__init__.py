"""Solvers that know only matrices and operators."""
