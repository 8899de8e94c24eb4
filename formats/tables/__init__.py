"""Reading a table of samples as loggers and spreadsheets save it."""
