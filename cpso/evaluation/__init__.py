"""numexpr, CasADi and SCIP as back ends of the graph."""
