"""Lists the public interface: Python names and arguments, commands and flags, and C symbols.

Running it adds what is new to tests/interface.txt. It never removes a line, since each one is a promise.
"""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import click

import fastbci as fb
from fastbci.cli.main import main
from fastbci.recipes import recipe_names
from fastbci.stages.base import Stage

PINNED = Path(__file__).parents[1] / "tests/interface.txt"
MODULES = ["", ".control", ".errors", ".estimators", ".evaluation.plots", ".files", ".outputs", ".sources"]
MODULES += [".sources.lsl_outlets", ".sources.simulator", ".sources.evoked"]


def arguments(name: str, function: Any) -> Iterator[str]:
    """A line for each argument, with its place where callers may rely on that, and its default."""
    try:
        parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    except (TypeError, ValueError):
        return
    for place, parameter in enumerate(parameters):
        if not parameter.name.startswith("_"):
            where = place if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD else "*"
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            yield f"{name}({where}: {parameter.name}{default})"


def members(name: str, kind: type) -> Iterator[str]:
    own = [base for base in kind.__mro__ if base.__module__.startswith("fastbci")]
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in sorted({*fields, *(member for base in own for member in vars(base))}):
        if not member.startswith("_") and not re.fullmatch(r"set_\w+_request", member):
            yield f"{name}.{member}"
            if inspect.isroutine(value := getattr(kind, member, None)):
                yield from arguments(f"{name}.{member}", value)


def python_names() -> Iterator[str]:
    for module in (import_module(f"fastbci{suffix}") for suffix in MODULES):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            yield name
            if value not in (fb.Stream, fb.Decisions):  # Only a decoder makes these.
                yield from arguments(name, value)
            if inspect.isclass(value) and not issubclass(value, Stage):  # A stage's methods are the decoder's to call.
                yield from members(name, value)


def commands() -> Iterator[str]:
    context = click.Context(main)
    for name in main.list_commands(context):
        yield f"fastbci {name}"
        for parameter in main.get_command(context, name).params:
            if isinstance(parameter, click.Option):
                yield from (f"fastbci {name} {flag}" for flag in parameter.opts + parameter.secondary_opts)


def c_symbols() -> Iterator[str]:
    header = re.sub(r"/\*.*?\*/|//[^\n]*", "", Path(fb.get_include(), "fastbci.h").read_text(), flags=re.DOTALL)
    for declaration in re.findall(
        r"^FASTBCI_API (.*?);|^(typedef .*?(?:\{.*?\}.*?)?);", header, flags=re.DOTALL | re.MULTILINE
    ):
        text = " ".join("".join(declaration).split())
        if not text.startswith("typedef enum"):
            yield f"C: {text}"
    yield from (f"C: {name} = {value}" for name, value in re.findall(r"(FASTBCI_\w+) = (-?\d+)", header))


def interface() -> set[str]:
    return {*python_names(), *commands(), *c_symbols(), *(f"recipe {name}" for name in recipe_names())}


if __name__ == "__main__":
    promised = set(PINNED.read_text().splitlines()) if PINNED.exists() else set()
    PINNED.write_text("".join(f"{line}\n" for line in sorted(promised | interface())))
