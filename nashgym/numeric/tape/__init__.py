"""Reverse-mode derivatives of plain NumPy code: record it once, and replay it while that holds."""
