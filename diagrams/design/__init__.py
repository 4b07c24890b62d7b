"""Choosing a design by running it."""
