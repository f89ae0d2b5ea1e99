"""Reading and writing any file safely, whatever format of ours it holds."""
