"""The Python API. Its public names are those of `obstream` itself; docs/python.md lists them."""
