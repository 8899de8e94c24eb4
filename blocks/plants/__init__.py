"""The physical system and its sensors."""
