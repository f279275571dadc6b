"""The work of the commands that run without the daemon."""
