"""One run as it happens: its record, its progress display and its folder."""
