"""The `miqmc` command. Each subcommand is a module with `main(arguments) -> exit code`."""
