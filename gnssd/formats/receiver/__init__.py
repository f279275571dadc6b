"""What the readers of SBF and NovAtel logs share."""
