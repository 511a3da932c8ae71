"""From bytes to the cells of a table: containers, text, workbooks, headers and numbers."""
