"""The one loop behind every method, with its pilot, its scheduling, its checkpoints and its progress."""
