"""Which workers are connected, which owe an answer, and which have failed."""
