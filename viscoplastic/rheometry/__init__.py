"""From measurements to a fluid: reading flow curves, fitting laws, and using a curve as it is.

A file is read in this order. `sheets` cuts it into rows of `cells`, and `steps` groups those under
their own headings and `titles`. `segments` parts a step by its samples and segments, `pairs` takes
the `columns` that hold a rate and a stress, and `sweeps` leaves out what is no flow curve.
"""
