"""Building blocks of the compiled hot loops: the compiler cache and SIMD arithmetic."""
