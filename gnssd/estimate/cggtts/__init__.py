"""CGGTTS tracks for time transfer (Defraigne and Petit, 2015: CGGTTS version 2E)."""
