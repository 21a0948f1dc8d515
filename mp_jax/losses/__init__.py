"""Loss terms that several methods share."""
