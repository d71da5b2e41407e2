"""An upper bound on what any policy can expect. docs/ceiling.md gives the method."""
