"""Carries frames between the server and its workers: by function calls, or by gRPC with or without TLS."""
