"""What studies return, and the sentences and tables that describe it."""
