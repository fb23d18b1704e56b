"""Included by the other launch files. It starts nothing."""

from mlat_ros.nodes.support.launching import generate_launch_description

__all__ = ["generate_launch_description"]
