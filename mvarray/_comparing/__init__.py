"""One call timed on every backend."""
