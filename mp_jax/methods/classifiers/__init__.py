"""Action classifiers that judge forecasts: a GRU for FID and ACC, and the Keyposes paper's MOAC and FAC."""
