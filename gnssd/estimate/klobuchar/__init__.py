"""Refits the Klobuchar coefficients to the regional map."""
