"""State feedback over a link that loses control packets."""
