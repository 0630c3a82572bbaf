"""From sample numbers to sums: points, the model at the corners of an index, and their differences."""
