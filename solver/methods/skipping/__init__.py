"""Methods for runs with very many cycles of a dither. docs/skipping.md explains them."""
