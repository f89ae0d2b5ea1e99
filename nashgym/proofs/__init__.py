"""Exact play, and the proofs that `verify` gives of an instance and of a floor."""
