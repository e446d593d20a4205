"""From sums over the pooled rows to a table of coefficients with their errors."""
