"""Adapters for SLSQP, L-BFGS-B, IPOPT, HiGHS and SCIP. They decide nothing."""
