"""NovAtel OEM binary logs."""
