"""What the surplus leaves open: curtailment, tie rules and the choice of prices."""
