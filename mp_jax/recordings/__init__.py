"""From named points to a body: roles, unit, axes and gaps, each with the reason for its guess."""
