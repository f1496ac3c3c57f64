"""Read tables of pools, flows and measurements in the forms in which people save them.

`tables.read_table` finds the header and the data rows of a text file or a workbook, and returns the
cells as text. `records.Record` reads such a table as time series, and `fields.Columns` reads it as
a list of items, such as reaches or orders. The other modules parse headings, numbers, units and
times for these three. Wherever a file is ambiguous, the error names the option that resolves it.

Terms that the modules share:

- A heading is the title of one column, and the header is the row or rows of headings.
- A heading's key is its name in snake case without the unit: "Bed width (m)" has "bed_width". Its
  brackets are the texts that may be units, here "m".
- A factor converts a value to SI by multiplication.
- A place is the file, row and column with which an error message begins.
- A note tells the user what was assumed or left out, and does not stop the reading.
- A time is naive if it has no zone or offset from UTC.
"""
