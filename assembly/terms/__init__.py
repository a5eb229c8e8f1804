"""The terms of the equations, one to a file, and the places at which they act."""
