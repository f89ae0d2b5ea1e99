"""From each kind of file to a table or an array."""
