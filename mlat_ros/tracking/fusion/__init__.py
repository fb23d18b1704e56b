"""Detections of other sensors, joined to the tracks of the multilateration."""
