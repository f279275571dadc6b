"""From a configuration to running tasks: the daemon, the replay driver and the demo."""
