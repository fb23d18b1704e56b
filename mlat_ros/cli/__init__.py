"""The `mlat` command."""
