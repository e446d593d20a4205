"""From the clients' contributions to one total, at a worker or at the server, in any order and any grouping."""
