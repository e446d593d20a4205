"""The messages between server and workers, their encoding and their cost."""
