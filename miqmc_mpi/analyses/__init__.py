"""What is estimated beside the means: probabilities, distributions and whole fields. Also the tilt."""
