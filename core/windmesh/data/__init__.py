"""Plain descriptions of farms and their power over time. Nothing here reads a file or fits."""
