"""The probability distributions that a study can give in place of a number."""
