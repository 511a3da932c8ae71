"""Section VI of the paper, run on the in-memory network with both methods side by side.

`plan` says which fits a set needs, `trial` runs one, `cases` measures them, and `claims`
judges the paper's statements by those measurements. `results` gathers all that.

`comparison` runs both methods once on a caller's own data, which `farm_tables` takes in.
"""
