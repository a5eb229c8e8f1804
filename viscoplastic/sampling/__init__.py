"""From what a user states to the solver's `Data`: conditions, loads and rigid bodies."""
