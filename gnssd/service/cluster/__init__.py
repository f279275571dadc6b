"""One of several gnssd processes that NATS joins. `settings` and `login` need no NATS library."""
