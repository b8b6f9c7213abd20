"""ECMWF's Central Memory Array files."""
