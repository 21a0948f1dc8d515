"""Array primitives in pure JAX: random bits, geometry, the DCT and placement on devices."""
