"""From users' files and arrays to each client's rows."""
