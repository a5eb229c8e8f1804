"""What each command does. `viscoplastic.cli` reads the arguments, and calls one of these."""
