"""`fastbci recipes`"""

import click

from fastbci._training.chain import settings_of
from fastbci.cli._output import json_option, print_json, print_table, say
from fastbci.recipes import read_recipe, recipe, recipe_names, recipe_table, recipe_text

# High enough for any cut-off, so that only what is wrong at every rate is refused.
ANY_RATE = 64_000.0


@click.command()
@click.argument("name", required=False)
@json_option
def command(name: str | None, as_json: bool) -> None:
    """List the recipes, or print the one called NAME for editing. Given a TOML file, check it.

    \b
    Examples:
      fastbci recipes
      fastbci recipes stpca > mine.toml
      fastbci train FILES --recipe mine.toml -o me.fbci
    """
    described = [_describe(each) for each in ([name] if name else recipe_names())]
    if as_json:
        print_json(described[0] if name else described)
    elif name:
        say(recipe_text(name).rstrip())
    else:
        print_table(["Recipe", "What it does"], [[each["name"], each["description"]] for each in described])


def _describe(name: str) -> dict[str, object]:
    stages, options = read_recipe(name)
    if name.strip().lower() not in recipe_names():  # A user's file is checked. Some of ours await their frequencies.
        recipe(name, ANY_RATE)
    description = recipe_table(name).get("description", "")
    return {
        "name": name,
        "description": str(description),
        **options,
        "stages": [settings_of(stage) for stage in stages],
    }
