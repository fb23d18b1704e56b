"""What the tracking loop and every filter share."""
