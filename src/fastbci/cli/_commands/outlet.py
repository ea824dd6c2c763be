"""`fastbci outlet`"""

from typing import Any

import click

from fastbci._utils.shutdown import Stop
from fastbci.cli import _live
from fastbci.cli._output import json_option, print_json, say
from fastbci.sources._channel_matching import named_rows
from fastbci.sources._lsl_config import import_pylsl
from fastbci.sources._rows import chunks_of
from fastbci.sources.lsl_outlets import SampleOutlet

_POLL_S = 0.1  # A wait in liblsl cannot be interrupted.


@click.command()
@_live.source_options
@click.option("--name", default="fastbci-eeg", help="The stream's name.")
@_live.seconds_option
@click.option("--wait", is_flag=True, help="Start only when an inlet has connected, so that it gets a whole replay.")
@click.option("--network", is_flag=True, help="Let other machines find the stream. LSL has no password.")
@json_option
def command(
    name: str,
    channels: str | None,
    seconds: float | None,
    wait: bool,
    network: bool,
    as_json: bool,
    **opening: Any,
) -> None:
    """Send a source's samples to an LSL stream, until it ends or Ctrl-C.

    Only programs on this machine find the stream, unless --network or your lsl_api.cfg says otherwise.
    Lost samples are sent as NaN.

    \b
    Examples:
      fastbci outlet --source cyton:/dev/ttyUSB0 --channels C3,C4,P3,P4 --name cyton
      fastbci outlet --source S001R08.edf --wait
    """
    import_pylsl(network)  # Before the source, which may be LSL too.
    with Stop(), _live.open_with(**opening) as source:
        rows, sent = named_rows(source.channels, channels), 0
        outlet = SampleOutlet(name, source.sfreq, list(rows), source.unit)
        try:
            with outlet, _live.StatusLine(lambda: f"{name} | {_live.health(source, rows)}") as status:
                while wait and not outlet.wait_for_inlet(_POLL_S):
                    continue
                for chunk in chunks_of(source, list(rows.values()), seconds):
                    outlet.send(chunk, source.arrived)
                    sent += chunk.shape[1]
                    status.draw()
        finally:
            if as_json:
                about = {"name": name, "sfreq": source.sfreq, "channels": list(rows)}
                print_json({**about, "samples": sent, "lost": source.stats.lost})
            else:
                seconds_sent = sent / source.sfreq
                say(f"Sent {seconds_sent:.1f} s of {len(rows)} channels as {name}; {_live.losses(source.stats)}.")
