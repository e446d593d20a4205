"""Checkpoints: their format, the files that hold them, and recovery from them."""
