"""Many targets: which track a transmission belongs to, and how far to trust it."""
