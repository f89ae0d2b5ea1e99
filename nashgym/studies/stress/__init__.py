"""`stress`: soundness first, then quality, then claims."""
