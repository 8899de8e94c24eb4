"""The case studies. `gridloop run coded-feeder` runs `coded_feeder.py`."""
