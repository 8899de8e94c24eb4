"""Nodes that hear their neighbours, and fusion centres."""
