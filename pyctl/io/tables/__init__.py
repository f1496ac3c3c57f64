"""Read tables of pools, flows and measurements in the forms in which people save them.

`tables.read_table` finds the header and the data rows of a text file or a workbook, and returns the
cells as text. `records.Record` reads such a table as time series, and `fields.Columns` reads it as
a list of items, such as reaches or orders. The other modules parse headings, numbers, units and
times for these three. Wherever a file is ambiguous, the error names the option that resolves it.
"""
