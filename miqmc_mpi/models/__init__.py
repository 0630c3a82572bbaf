"""The model protocol, and the built-in PDEs with their quantities."""
