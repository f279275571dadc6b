"""Bias-SINEX 1.00."""
