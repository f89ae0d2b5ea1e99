"""The papers' constructions, and users' own scripts."""
