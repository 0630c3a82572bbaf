"""Points in the unit cube, and their map to normal inputs."""
