"""`python -m obstream`."""

from obstream.cli import main

if __name__ == "__main__":
    main()
