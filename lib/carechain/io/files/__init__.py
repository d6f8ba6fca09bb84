"""Finding a source's tables, and getting their cells out of CSV files and workbooks."""
