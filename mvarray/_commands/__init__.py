"""What `python -m mvarray` does."""
