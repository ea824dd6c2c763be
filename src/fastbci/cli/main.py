"""The `fastbci` command: finds each subcommand, and turns errors and warnings into plain messages."""

import pkgutil
import warnings
from importlib import import_module
from typing import Any

import click

from fastbci import __version__, cli
from fastbci.cli._output import printable, survive_any_encoding
from fastbci.errors import FastBCIError


class Commands(click.Group):
    """Each module of this package without a leading underscore holds one subcommand, named `command`."""

    def main(self, *args: Any, **kwargs: Any) -> Any:
        survive_any_encoding()  # Before the arguments are parsed, because help is output too.
        return super().main(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        names = (module.name for module in pkgutil.iter_modules(cli.__path__))
        return sorted(name for name in names if name != "main" and not name.startswith("_"))

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        known = cmd_name in self.list_commands(ctx)
        return import_module(f"fastbci.cli.{cmd_name}").command if known else None

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except FastBCIError as error:
                raise click.ClickException(printable(error)) from error


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    click.echo(f"Warning: {printable(message)}", err=True)


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="fastbci")
def main() -> None:
    """Turn live EEG into commands. Start with `fastbci demo`."""
