"""The network's ionosphere: a filter for the map and the code biases, and what is made from it."""
