"""Results out: files, sockets and metrics."""
