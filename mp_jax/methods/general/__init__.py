"""The general model: one best guess and its alternatives, for anyone's recording through any sensor."""
