"""Reading a table as its `Layout` says, and putting its samples on the steps."""
