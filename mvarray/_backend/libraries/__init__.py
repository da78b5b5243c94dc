"""One file for each library, named for its package, with a `LIBRARY` that says where it differs."""
