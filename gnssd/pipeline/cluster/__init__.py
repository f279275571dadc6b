"""The rules and messages of a cluster, without the broker."""
