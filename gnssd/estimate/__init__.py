"""One estimator a module: an epoch in, a typed result out."""
