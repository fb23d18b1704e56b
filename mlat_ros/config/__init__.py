"""Parameter files, for every node and command."""
