"""A synthetic network with known truth."""
