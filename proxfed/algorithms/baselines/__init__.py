"""The methods that the four main ones are compared with."""
