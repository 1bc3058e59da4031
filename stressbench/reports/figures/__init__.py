"""Every figure that is drawn with matplotlib."""
