"""Methods for runs with very many cycles of a dither: see docs/explanations/skipping.md."""
