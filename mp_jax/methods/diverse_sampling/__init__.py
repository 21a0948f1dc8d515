"""DiverseSampling (Dang et al., ACM MM 2022), with plain CVAE sampling and DLow on the same decoder."""
