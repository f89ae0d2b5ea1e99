"""Reading and writing. Nothing here imports or runs code that a file names."""
