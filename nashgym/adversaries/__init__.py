"""The players: scripts from the papers, search, and trained policies."""
