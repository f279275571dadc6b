"""RINEX observation and navigation files: readers for versions 2 to 4, and writers."""
