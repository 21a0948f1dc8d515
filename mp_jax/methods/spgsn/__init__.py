"""SPGSN: skeleton-parted graph scattering networks (Li et al., ECCV 2022)."""
