"""The kinds of file that hold a recording, and the way from each to its samples."""
