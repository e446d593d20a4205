"""What both the config and the readers know of the values of `data` keys. It loads no numerical library."""

# How far `data.header` is looked for.
MOST_LINES_ABOVE = 10_000
# In a key with a line for each column, it stands for all columns without one.
OTHER_COLUMNS = "*"
