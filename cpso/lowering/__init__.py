"""From the syntax of a problem's formulas to its graph. `checking` is the way in."""
