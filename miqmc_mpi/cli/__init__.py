"""The `miqmc` command."""
