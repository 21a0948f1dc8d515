"""Scores of forecasts, as pure functions."""
