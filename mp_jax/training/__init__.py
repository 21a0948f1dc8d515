"""The one training loop, with its optimiser, logs and hosts."""
