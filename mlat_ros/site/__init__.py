"""Stations, airport layout, geodesy and coverage."""
