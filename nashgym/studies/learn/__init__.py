"""`learn` trains an allocator against the adversary."""
