"""Export as a Functional Mock-up Unit."""
