"""Adapters that give a user's allocator, constraint or objective the interface of a built-in."""
