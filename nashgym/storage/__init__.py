"""nashgym's own formats. Nothing here imports or runs code that a file names."""
