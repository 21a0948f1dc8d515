"""Long-term prediction with keyposes (Kiciroglu et al., 3DV 2022)."""
