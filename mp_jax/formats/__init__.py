"""Readers and writers of motion and weight files."""
