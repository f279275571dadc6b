"""Takes records in, and gives the results to the features. It knows no feature by name."""
