"""Running members: this process as a server, or a whole cluster as its children."""
