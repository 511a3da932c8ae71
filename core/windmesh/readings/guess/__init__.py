"""What a table proves about itself, what its owner has declared, and what is still open.

    layout, time_columns   which column holds what, going by the header and the first rows
    extract                those columns, taken from the whole table
    format                 `guess`, which gives the `Format` that they are read with
    time_format, units     the two larger parts of a format

All that is inferred about a table is inferred here. A point that can't be proved is never filled
in silently: the format carries the question, with the setting that answers it.
"""
