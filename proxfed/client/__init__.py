"""A worker, which hosts clients and answers the server."""
