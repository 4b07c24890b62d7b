"""What the equations of a diagram tell, with no simulation: averages, slopes and flaws."""
