"""The experiments of the paper, with every method that it compares."""
