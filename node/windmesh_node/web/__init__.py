"""A node's read-only HTTP side: the page, the API and the metrics."""
