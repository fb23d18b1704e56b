"""Position fixes, robust weights and the filters: mathematics only."""
