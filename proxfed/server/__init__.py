"""The server: set-up, rounds and evaluation."""
