"""One file for each object store: the few requests that `remote` needs, in its own library."""
