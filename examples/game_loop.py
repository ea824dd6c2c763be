"""A game at 60 frames a second that flashes two doors in turn, and opens the one that the player attends to.

The player is simulated. For an amplifier, open its source and leave out the lines with `person`.
"""

import time

import fastbci as fb
from fastbci.control import Speller
from fastbci.sources.evoked import EvokedSimulator, simulate_oddball

DOORS, FRAMES_A_FLASH = "LR", 15

decoder = fb.recipe("p300", 250).fit(simulate_oddball(EvokedSimulator(), 600), classes=["other", "target"])
choice, opened, frame = Speller(DOORS), None, 0

with fb.open_source("sim") as source:
    person, live = source.simulator, decoder.listen(source)
    while opened is None and not live.ended:
        for decision in live.poll():  # It never waits.
            opened = choice.add(DOORS[decision.code], decision) or opened

        time.sleep(1 / 60)  # Draw the frame here, and flip the screen.
        flipped, frame = time.perf_counter(), frame + 1

        if frame % FRAMES_A_FLASH == 0:
            door = frame // FRAMES_A_FLASH % len(DOORS)
            live.mark(code=door, at=flipped)
            person.flash(attended=DOORS[door] == "R")

print(f"Door {opened} opens.")
