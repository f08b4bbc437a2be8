"""From formulas and data to the arrays that inference works on."""
