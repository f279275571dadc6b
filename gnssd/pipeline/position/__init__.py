"""A station's position and antenna: configured, from SINEX, stated by its input, or surveyed."""
