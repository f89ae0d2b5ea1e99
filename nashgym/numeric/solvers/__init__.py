"""The best allocation in hindsight, certified."""
