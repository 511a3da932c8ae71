"""Version 1 of the schema, and the code generated from it by `make proto`."""
