"""Building blocks of the compiled kernels, in which each SIMD lane works on one sample."""
