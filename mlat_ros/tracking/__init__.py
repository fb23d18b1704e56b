"""Many targets: start, coast and end; clocks; station health."""
