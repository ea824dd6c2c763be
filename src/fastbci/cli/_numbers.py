"""The type of an option that is a number within limits."""

import math
from typing import Any

import click


class Between(click.FloatRange):
    """Also refuses `nan`, which passes click's own range because it is neither below nor above it."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value!r} is not a number.", param, ctx)
        return number
