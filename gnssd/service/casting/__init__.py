"""The daemon's NTRIP caster: its settings, its mountpoints, and its pushes to outside casters."""
