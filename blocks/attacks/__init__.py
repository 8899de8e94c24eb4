"""Simulated false data and interference, to test defences against."""
