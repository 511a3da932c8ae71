"""`windmesh doctor`: checks of a member's folder and of its peers. None of them changes a file."""
