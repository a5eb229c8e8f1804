"""What inertia adds to the iterations: a guide through convection, inlets, and steps in time."""
