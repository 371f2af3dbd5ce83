"""Models of statsforecast and Darts, set up as ours are. Both libraries are optional."""
