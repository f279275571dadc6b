"""Decides which broadcast ephemerides and Klobuchar sets are used, from their senders and from ranges."""
