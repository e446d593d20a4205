"""The papers' experiments, for `proxfed reproduce`. Adding one takes a file, and a line in registry.py."""
