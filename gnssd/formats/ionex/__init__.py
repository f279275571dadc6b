"""IONEX 1.0: maps of vertical TEC, with their RMS and the code biases that go with them."""
