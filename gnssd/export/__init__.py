"""Writes the products' files, and the figures and reports of the commands."""
