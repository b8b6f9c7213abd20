"""The steps that a report goes through, one a file."""
