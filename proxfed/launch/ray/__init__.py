"""Ray places the server and the workers as actors, and replaces those that die."""
