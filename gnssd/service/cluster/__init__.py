"""Runs the daemon as a node of a cluster that NATS joins."""
