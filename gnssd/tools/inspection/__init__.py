"""A short look at a stream or a file, and a configuration made from it."""
