"""How a block is declared: its parameters, ports, state, facts and icon."""
