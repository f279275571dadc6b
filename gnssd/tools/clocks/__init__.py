"""Clocks from files, for the commands of a timing laboratory."""
