"""The subcommands that test the columns of a file."""
