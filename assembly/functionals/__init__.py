"""The numbers that are read off a flow, and what the error of each is measured against."""
