"""What `gnssd rover` and `gnssd compare` run on."""
