"""One reader a file. Each gives the `Contents` that `assembly` makes a recording of."""
