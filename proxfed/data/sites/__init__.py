"""What each site's columns hold, and where the sites disagree. Nothing here reads a file or sends a message."""
