"""The nonlinear term: fusion and fission, between size classes."""
