"""One function over many cases, in this process or on a cluster."""
