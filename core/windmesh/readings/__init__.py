"""A farm's files and databases, read into two series in UTC and MW. docs/farm.md gives the rules.

A value that a farm releases is final, so the reader never acts on a guess. It uses what a file
proves and what its owner declares. Anything else is an *open point*: an error that names a setting.

Begin with `source`, which declares the settings. A file then passes through these, in order:

    formats/    bytes to rows of text: CSV, workbooks, JSON, Parquet, market documents, archives
    guess/      which columns to use, and the table's `Format`, with its open points
    read/       those columns and that format to rows in MW and UTC
    combine/    all of a farm's files to one average for each period; `combine.farm` runs it all
    health/     which of those periods look like a fault of the export, and are held back

`times/` has the arithmetic of dates and zones, and `database/` turns a query into a table. `sets`
reads several farms at once for a demo or a study, and `synthetic` makes them up.
"""
