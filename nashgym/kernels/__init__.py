"""Compiled loops under the allocators and the referee."""
