"""Anchor MLP: a trunk that runs once for a history, and a thin head that runs once for each anchor."""
