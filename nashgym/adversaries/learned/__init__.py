"""Adversaries trained with stable-baselines3. Playing one needs only NumPy."""
