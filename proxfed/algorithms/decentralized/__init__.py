"""Methods in which clients average with their neighbours on a graph."""
