"""Our own files: sites, maps, recordings, tracks and truth."""
