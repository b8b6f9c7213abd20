"""Logs, watermarks, cycle windows and the run loops."""
