"""The daemon's NTRIP caster: its mountpoints, and its pushes to outside casters."""
