"""Reading and writing sites, parameters, recordings and tracks."""
