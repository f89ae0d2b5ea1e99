"""Limits of size and range. Past them nashgym refuses before it allocates anything."""

# Items × agents in one instance.
MAX_VALUES = 20_000_000

# The solver factors a square matrix whose side is the smaller of agents and items.
MAX_SHORT_SIDE = 3_000

# Items × agents in a game that an adversary plays, which holds many instances at once.
MAX_GAME_VALUES = 1_000_000

# Leave room to take shares of the smallest value and to add to the largest sum.
SMALLEST_VALUE = 1e-305
LARGEST_SUM = 1e307
