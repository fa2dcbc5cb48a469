"""Simulation studies: scenarios, one replicate, the run, and its stored results."""
