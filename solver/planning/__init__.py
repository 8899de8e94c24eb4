"""From a netlist to an order, a memory layout and a list of calls."""
