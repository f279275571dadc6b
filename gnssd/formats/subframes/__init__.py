"""Navigation messages as the satellites send them, for receivers that pass them on undecoded."""
