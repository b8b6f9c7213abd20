"""The outputs, one a file."""
