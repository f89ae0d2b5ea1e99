"""Compiled kernels, rational arithmetic and the hindsight solvers."""
