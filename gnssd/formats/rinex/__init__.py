"""RINEX observation, navigation and clock files: readers for versions 2 to 4, and writers."""
