"""From a method and its arrays to machine code."""
