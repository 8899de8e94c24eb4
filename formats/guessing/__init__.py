"""Guesses at how a table is laid out. They end in a `Layout`, which `tables/` reads strictly."""
