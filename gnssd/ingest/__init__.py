"""Bytes in: serial ports, sockets, casters and files."""
