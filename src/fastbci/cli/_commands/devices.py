"""`fastbci devices`"""

from typing import Any

import click

from fastbci.cli._output import json_option, print_json, print_table, say
from fastbci.sources._serial.port import describe_ports


@click.command()
@json_option
def command(as_json: bool) -> None:
    """List the serial ports. None is opened, and nothing is sent.

    \b
    Examples:
      fastbci devices
      fastbci devices --json
    """
    ports = describe_ports()
    if as_json:
        print_json(ports)
    elif not ports:
        say("No serial ports were found. Plug the amplifier in, or try one with `fastbci emulate cyton`.")
    else:
        rows = [
            [port["port"], port["description"], port["usb_id"] or "", port["guess"] or "", _note(port)]
            for port in ports
        ]
        print_table(["Port", "Description", "USB id", "May be", "Note"], rows)


def _note(port: dict[str, Any]) -> str:
    if not port["permitted"]:
        return "no permission: join the group that owns it"
    return f"latency timer {port['latency_timer_ms']} ms" if port["latency_timer_ms"] else ""
