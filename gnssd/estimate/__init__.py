"""The estimators: each takes an epoch and gives a typed result, without I/O."""
