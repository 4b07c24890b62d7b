"""Diagrams and controllers as C, FMU and Modelica."""
