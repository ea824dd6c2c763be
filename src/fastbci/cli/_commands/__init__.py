"""One subcommand a module, named `command`."""
