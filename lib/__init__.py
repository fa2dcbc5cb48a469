"""Bayesian regression under informative sampling."""
