"""What other people's trials add to the time of a fit."""

import fastbci as fb


def test_fitting_with_others(race, data):
    def runs(person):
        return [fb.read(data / f"eegmmidb/S{person:03}R{run:02}.edf") for run in (4, 8, 12)]

    (*own, _), *others = map(runs, [2, 1, *range(3, 11)])
    trials = {"classes": ["T1", "T2"], "interval": (0.5, 4)}
    helped, alone = race(
        "Fitting `auto` with nine others, 64 channels",
        "fitting it on the 30 own trials alone",
        lambda: fb.recipe("auto", 160, slow=False).fit(own, others=others, **trials),
        lambda: fb.recipe("auto", 160, slow=False).fit(own, **trials),
    )
    assert helped.learned[0]["trust"] > 0
    assert helped.learned[0]["bands"] == alone.learned[0]["bands"]
