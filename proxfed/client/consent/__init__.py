"""A site's say in a run: what it is asked for, what its operator allows, and what has left it."""
