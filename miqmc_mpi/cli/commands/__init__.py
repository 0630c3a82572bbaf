"""One module for each subcommand, with `main(arguments) -> exit code`."""
