"""The method as published: the consensus filter, the root's script and each node's part in it."""
