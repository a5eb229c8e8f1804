"""From measurements to a fluid: reading flow curves, fitting laws, and using a curve as it is."""
