"""What is wrong with a run, and the likely cause."""
