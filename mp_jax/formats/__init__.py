"""One module for each file format: bytes to named points and back, with no guesses."""
