"""What a simulation recorded, and its plots."""
