"""Before the first round: agreement on the data, and the method's parameters."""
