"""The result, its HDF5 file and its tables."""
