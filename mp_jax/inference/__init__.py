"""Loading, sampling, forecasting, streaming and export. It needs nothing from training."""
