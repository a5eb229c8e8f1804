"""One reader for each family of formats. Each gives the `Contents` of a file."""
