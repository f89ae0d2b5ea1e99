"""Search over the structure of an instance, for games too large to search value by value."""
