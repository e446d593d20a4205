"""The server of a run with differential privacy: a set-up without statistics, and an end without evaluations."""
