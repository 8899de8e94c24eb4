"""One rule for each kind of Simulink block. `table.py` says how to add one."""
