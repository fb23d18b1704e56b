"""What to draw and where, as plain shapes. The nodes turn them into markers."""
