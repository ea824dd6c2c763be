"""`fastbci demo p300` and `fastbci demo ssvep`"""

from typing import Any

from fastbci._ext import engine
from fastbci.cli._output import print_json, print_table, say
from fastbci.control._evoked_demo import gaze, spell
from fastbci.decoder import Decoder, model_in
from fastbci.evaluation._benchmark.latency import measure_latency
from fastbci.recipes import recipe
from fastbci.sources.evoked import EvokedSimulator, simulate_oddball

TRAINING_FLASHES, WORD = 900, "HELLO"
FREQUENCIES, REST_SECONDS, GAZE_SECONDS = (13, 17, 21), 60, 30


def p300(person: EvokedSimulator, seed: int, as_json: bool) -> None:
    training = simulate_oddball(person, TRAINING_FLASHES, seed=seed)
    decoder = recipe("p300", person.sfreq).fit(training, classes=["other", "target"])
    letters = list(spell(decoder, person, [*WORD, None], seed))
    if not as_json:
        say(f"Recipe p300: trained on {TRAINING_FLASHES} flashes. Then rows and columns of a 6 by 6 grid flash.\n")
        rows = [
            [wanted or "nothing", selected or "nothing", f"{seconds:.1f} s"] for wanted, selected, seconds in letters
        ]
        print_table(["Waiting for", "Selected", "Flashing for"], rows)
    _close(decoder, person, "epoch", {"letters": [letter._asdict() for letter in letters]} if as_json else None)


def ssvep(person: EvokedSimulator, seed: int, as_json: bool) -> None:
    decoder = recipe("ssvep", person.sfreq, frequencies=FREQUENCIES)
    decoder.fit(person.generate(round(REST_SECONDS * person.sfreq)))
    gazes = [gaze(decoder, person, frequency, GAZE_SECONDS) for frequency in (*FREQUENCIES, None)]
    if not as_json:
        say(f"Recipe ssvep: fitted on {REST_SECONDS} s of rest, then {GAZE_SECONDS} s before each target.\n")
        rows = [[f"{hz} Hz" if hz else "nothing", f"{right:.0%}", f"{wrong:.0%}"] for hz, right, wrong in gazes]
        print_table(["Looking at", "Windows right", "Wrong commands"], rows)
    _close(decoder, person, "window", {"targets": [each._asdict() for each in gazes]} if as_json else None)


def _close(decoder: Decoder, person: EvokedSimulator, unit: str, for_json: dict[str, Any] | None) -> None:
    latency = measure_latency(model_in(decoder), person.generate(round(REST_SECONDS * person.sfreq)))
    if for_json is not None:
        timing = {"latency": latency._asdict(), "instruction_set": engine.instruction_set()}
        print_json({"simulated": True, **for_json, **timing})
    else:
        say(f"\nLatency per {unit}: {latency}, on {engine.instruction_set()}.")
        say("Real flashes and flicker can provoke seizures in photosensitive people. Warn every participant.")
