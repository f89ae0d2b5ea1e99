"""The Gymnasium views of the game. `Arena` holds the rules; the envs adapt it."""
