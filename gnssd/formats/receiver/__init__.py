"""What the readers of UBX, SBF and NovAtel logs share."""
