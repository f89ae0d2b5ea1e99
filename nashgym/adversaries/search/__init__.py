"""Adversaries that search over whole instances."""
