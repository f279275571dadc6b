"""One module for each product: it joins an estimator to its settings, files, state, metrics and findings."""
