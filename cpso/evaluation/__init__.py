"""The back ends of the expression graph, and reports made with them."""
