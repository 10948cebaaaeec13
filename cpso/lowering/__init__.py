"""From the syntax of a problem's formulas to its graph. `build` is the way in."""
