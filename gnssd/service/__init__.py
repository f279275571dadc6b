"""The daemon: its live inputs, its HTTP server, its caster and its part in a cluster."""
