"""What every folder builds on: tables, errors, settings, values and compilation."""
