"""Linear blocks with memory."""
