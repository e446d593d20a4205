"""Which coordinates of a vector are sent."""
