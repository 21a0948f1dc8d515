"""Loading, sampling, forecasting, export and import of released weights."""
