"""Bulletins, report batches, code tables and flag bits. No I/O."""
