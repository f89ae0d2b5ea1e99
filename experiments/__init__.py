"""Scripts that regenerate the tables and figures of the docs: `python -m experiments.NAME`."""
