"""Options that several commands share, as click decorators.

`fit` has a fit's settings, `reading` says how to read a file, and `simple` has the rest.
"""
