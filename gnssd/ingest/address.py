"""The addresses of sources. They are defined in core, since the NTRIP codec needs them too."""

from gnssd.core.address import Address, NtripAddress, SerialAddress, TcpAddress, parse_address, parse_listen

__all__ = ["Address", "NtripAddress", "SerialAddress", "TcpAddress", "parse_address", "parse_listen"]
