"""Optima in hindsight."""
