"""Where the server and the workers run: in this process, or on Ray."""
