"""The HTML page of `proxfed report`, and its figures."""
