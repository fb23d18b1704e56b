"""Errors against truth, the scorecard and the report."""
