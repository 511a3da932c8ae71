"""From a file's bytes to rows of text, whatever program wrote it.

Read `table` first. It tells the formats apart by their content, and splits delimited text itself.
`archive`, `workbook`, `records`, `parquet` and `market` each open one other format, with `cells`
for typed values. `header` then names the columns, `across` unfolds a table that has its hours or
days across the top, and `body` collects the columns that are wanted.
"""
