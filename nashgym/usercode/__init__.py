"""The one place that loads, runs, checks, contains and ships a user's code."""
