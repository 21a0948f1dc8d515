"""Network pieces that several methods share."""
