"""A grid's machines and their controls as data, and the events that disturb them."""
