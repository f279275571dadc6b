"""The gnssd command."""
