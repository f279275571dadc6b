"""NTRIP 1 and 2 (RTCM 10410.0 and 10410.1) without I/O: requests, replies, chunks and the source table."""

from gnssd.formats.ntrip.decoder import unwrap_capture
from gnssd.formats.ntrip.messages import Version
from gnssd.formats.ntrip.sourcetable import StreamEntry

__all__ = ["StreamEntry", "Version", "unwrap_capture"]
