"""What every folder builds on: arrays, records, errors, units, times and settings."""
