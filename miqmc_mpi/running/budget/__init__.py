"""What a run has spent on a simulator, and the strategy that keeps that within a budget."""
