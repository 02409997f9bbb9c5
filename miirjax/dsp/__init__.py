"""Signal processing in pure JAX. Time is the last axis."""
