"""A module for each library, named for its package, whose `LIBRARY` says where it differs."""
