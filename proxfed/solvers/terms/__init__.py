"""The functions that the papers minimise. Each keeps its own copy of the arrays that define it."""
