"""The config file: its syntax, its keys and their checks."""
