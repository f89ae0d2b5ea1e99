"""Worker processes: starting, watching and ending them, and sending them a user's code."""
