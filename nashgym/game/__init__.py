"""The one set of dynamics: the referee plays an allocator on a batch, and objectives score it."""
