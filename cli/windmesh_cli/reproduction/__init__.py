"""What `windmesh reproduce` adds to the library's studies: processes, figures and the page."""
