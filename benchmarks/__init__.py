"""Timings, memory and compiler estimates. Nothing here is installed with the package."""
