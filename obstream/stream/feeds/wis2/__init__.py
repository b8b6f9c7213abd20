"""The WIS2 feed. Its modules need the extra `wis2`, so they are imported only when it is set up."""
