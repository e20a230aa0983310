"""The `vttsi` command, one file a subcommand. Heavy imports stay inside functions."""
