"""A comparison's folder and its results."""
