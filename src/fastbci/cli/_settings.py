"""A recipe's settings on the command line."""

import tomllib
from collections.abc import Callable
from typing import Any

import click


def value_of(text: str) -> Any:
    """As in a recipe's file, but a word needs no quotes, and `none` is None."""
    word = text.strip()
    if word.lower() in ("true", "false", "none"):
        return {"true": True, "false": False, "none": None}[word.lower()]
    try:
        value = tomllib.loads(f"value = {word}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        if word.startswith("[") and word.endswith("]"):
            return values_of(word[1:-1])
        try:
            return float(word)  # TOML refuses .5
        except ValueError:
            return word
    return value if isinstance(value, str | int | float | list) else word


def values_of(text: str) -> list[Any]:
    """The values between the commas that are outside brackets."""
    items, depth = [""], 0
    for character in text:
        depth += (character == "[") - (character == "]")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return [value_of(item) for item in items if item.strip()]


def assignments(parse: Callable[[str], Any]) -> Callable[..., dict[str, Any]]:
    def callback(ctx: click.Context, param: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
        pairs = [text.partition("=") for text in texts]
        for text, (name, _, value) in zip(texts, pairs, strict=True):
            if not name.strip() or not value.strip():
                raise click.BadParameter(f"{text!r} is not {param.metavar}, such as lags=3.")
        return {name.strip(): parse(value) for name, _, value in pairs}

    return callback


set_option = click.option(
    "--set",
    "settings",
    metavar="NAME=VALUE",
    multiple=True,
    callback=assignments(value_of),
    help="Change a setting of the recipe, such as lags=3 or Vote.length=20. Can be repeated.",
)
