import pickle
from dataclasses import replace

import numpy as np
import pytest

import fastbci as fb
from fastbci._ext.engine import EpochDecision
from fastbci.control import Speller
from fastbci.control import _evoked_demo as rehearsal
from fastbci.sources.evoked import EvokedSimulator, simulate_oddball

GRID = np.array(list("ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789")).reshape(6, 6)
FLASHES = [*map("".join, GRID), *map("".join, GRID.T)]


def spell(speller, wanted, rng, separation, most_rounds=30):
    """Scores are true log-likelihood ratios of two normal classes. Returns the selection and the flashes it took."""
    for count, index in enumerate(np.concatenate([rng.permutation(12) for _ in range(most_rounds)]), 1):
        value = rng.normal() + separation * (wanted in FLASHES[index])
        if (symbol := speller.add(FLASHES[index], separation * value - separation**2 / 2)) is not None:
            return symbol, count
    speller.reset()
    return None, count


def test_selections_are_as_sure_as_asked_and_come_sooner_from_a_clearer_response(rng):
    speller = Speller(GRID.ravel(), 0.9)
    faint, clear = ([spell(speller, "K", rng, separation) for _ in range(150)] for separation in (1, 3))
    assert 0.88 < np.mean([symbol == "K" for symbol, _ in faint]) < 1
    assert np.mean([count for _, count in clear]) < 20 < 60 < np.mean([count for _, count in faint])


def test_rest_selects_nothing(rng):
    speller = Speller(GRID.ravel())
    assert sum(spell(speller, "?", rng, 2, 15)[0] is not None for _ in range(100)) <= 1


def test_probabilities_follow_bayes():
    speller = Speller("abc")
    speller.add("ab", np.log(6))
    assert speller.probabilities == pytest.approx({"a": 6 / 16, "b": 6 / 16, "c": 1 / 16})


def decision(marker, ratio, sound=True):
    made = EpochDecision(marker + 200, None, np.array([-ratio, ratio]) / 2)
    made.marker, made.sound = marker, sound
    return made


def test_unsound_flashes_one_artifact_and_those_of_the_last_symbol_select_nothing():
    speller = Speller(range(36))
    assert [speller.add([0], decision(k, 1e6, sound=False)) for k in range(3)] == [None] * 3
    assert [speller.add([0], decision(marker, 1e6)) for marker in (0, 50, 100, 150, 250, 300)] == [None, 0] + [
        None
    ] * 3 + [0]


def test_the_attended_class_may_sort_first():
    speller = Speller("ab", target=0)
    assert [speller.add("b", decision(marker, -5)) for marker in (0, 50)] == [None, "b"]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Speller("aa"), "different symbols"),
        (lambda: Speller("ab").add("c", 1.0), "not among"),
        (lambda: Speller("ab").add("a", float("nan")), "has to be a number"),
        (lambda: Speller("ab").add("a", fb.Decision(0, None, np.zeros(3))), "two classes"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(fb.FastBCIError, match=message):
        mistake()


def test_a_marker_that_was_sent_again_counts_once_for_each_symbol():
    repeated, once = Speller("abc"), Speller("abc")
    assert [repeated.add(lit, decision(50, 3)) for lit in ("a", "a", "ab", "a")] == [None] * 4
    once.add("ab", decision(50, 3))
    assert repeated.probabilities == once.probabilities


def test_trials_that_are_decoded_one_by_one_spell_more_than_one_symbol():
    speller = Speller("ab")
    flashes = zip("aabb", (4, 4.1, 4.2, 4.3), strict=True)
    assert [speller.add(lit, decision(0, ratio)) for lit, ratio in flashes] == [None, "a", None, "b"]


def test_flashes_of_another_stream_are_not_passed_over_in_silence():
    speller = Speller("ab")
    assert [speller.add("a", decision(marker, 4)) for marker in (500, 900)] == [None, "a"]
    with pytest.warns(fb.FastBCIWarning, match="reset"):
        assert speller.add("b", decision(600, 6)) is None
    speller.reset()
    assert speller.add("b", decision(600, 6)) == "b"


def renamed(recording, target, other):
    names = {"target": target, "other": other}
    return replace(recording, events=[event._replace(label=names[event.label]) for event in recording.events])


@pytest.mark.parametrize("names", [("Target", "nontarget"), ("deviant", "standard"), ("2", "1"), ("1", "2")])
def test_the_speller_types_the_attended_letter_whatever_the_classes_are_called(names, tmp_path):
    person = EvokedSimulator()
    fb.recipe("p300", 250).fit(renamed(simulate_oddball(person, 600), *names), classes=names).save(tmp_path / "a.fbci")
    decoder = fb.load(tmp_path / "a.fbci")
    assert decoder.learned[1]["target"] == names[0]
    assert [letter.selected for letter in rehearsal.spell(decoder, person, list("HI"), seed=0)] == list("HI")


def test_equally_frequent_classes_need_their_target_named(rng):
    trials, labels = rng.normal(size=(20, 2, 10)), ["odd", "usual"] * 10
    trials[::2] += 3

    def flash(**target):
        decoder = fb.Decoder([fb.Epoch(0, 0.1, **target), fb.Flatten(), fb.LDA(0.5)], 100).fit(trials, labels)
        return pickle.loads(pickle.dumps(decoder.decode(trials[0], markers=[0])))[:1][0]

    with pytest.raises(fb.FastBCIError, match="target=LABEL"):
        Speller("ab").add("a", flash())
    assert Speller("ab").add("a", flash(target="odd")) == Speller("ab", target=0).add("a", flash()) == "a"
    assert Speller("ab").add("a", flash(target="usual")) is None
    with pytest.raises(fb.FastBCIError, match="Did you mean 'odd'"):
        flash(target="od")


def test_probabilities_count_as_their_log_odds():
    flashes, stages = simulate_oddball(EvokedSimulator(), 300), fb.recipe("p300", 250).stages
    decoder = fb.Decoder([*stages, fb.Probability()], 250).fit(flashes, classes=["other", "target"])
    found = decoder.decode(flashes)
    for decision in (
        found[1],
        found[1:][0],
        pickle.loads(pickle.dumps(found))[1],
        pickle.loads(pickle.dumps(found[1])),
    ):
        speller, by_number = Speller("AB"), Speller("AB")
        speller.add("A", decision)
        by_number.add("A", np.log(decision.scores[1] / decision.scores[0]))
        assert speller.probabilities == pytest.approx(by_number.probabilities)
