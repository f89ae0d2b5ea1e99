"""The Gymnasium views of the game. `BatchedEnv` holds the rules; the envs adapt it."""
