"""Users' own networks: reading them, solving them, and what PMUs measure on them."""
