"""The gated form of the Anchor MLP."""
