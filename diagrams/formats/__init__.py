"""Diagrams and results as files."""
