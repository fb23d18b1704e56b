"""Tracks for surveillance displays: when to send what, and where."""
