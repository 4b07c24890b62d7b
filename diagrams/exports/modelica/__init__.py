"""Export as a Modelica package."""
