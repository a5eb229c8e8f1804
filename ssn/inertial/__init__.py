"""What inertia adds to the iterations: a guide through convection, and steps in time."""
