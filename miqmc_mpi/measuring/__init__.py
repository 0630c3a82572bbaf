"""Studies of the method itself: rates of decay, and measured and predicted scaling."""
