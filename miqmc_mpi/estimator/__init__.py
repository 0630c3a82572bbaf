"""Index sets, statistics, bias, and which samples to take next. Sums go in and the next round comes out."""
