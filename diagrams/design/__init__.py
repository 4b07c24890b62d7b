"""Measuring a plant, and checking and choosing a design, by simulation."""
