"""Which coordinates of a vector are sent, and in how many bits."""
