"""Writers of tables for other programs: CSV that reads back alike, and LaTeX."""
