"""Read xlsx, xls and ods workbooks as rows of text, with their formats and merged cells."""
