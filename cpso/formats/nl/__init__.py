"""AMPL's .nl models and .sol answers, which Pyomo and JuMP write and read too."""
