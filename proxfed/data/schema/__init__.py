"""How the clients agree on columns, classes and scaling without showing their rows."""
