import numpy as np
import pytest
from resting import PLANS, imagery, measure, selections

import fastbci as fb
from fastbci._pie_menu import PAUSE_S
from fastbci.control._rest import rest_class
from fastbci.control._tasks import act_out
from fastbci.errors import InputError
from fastbci.sources._replay import SimulatedSource
from fastbci.sources.simulator import simulate_trials

TRIALS, LABELS = simulate_trials(5, 6, n_tasks=3)
STAGES = [fb.Bandpass(8, 30), fb.Window(1, hop=0.1), fb.LogVariance(), fb.LDA()]


def fitted(*ending, names=None, without=None):
    kept = np.flatnonzero(LABELS[:12] != without)
    return fb.Decoder([*STAGES, *ending], 250).fit(TRIALS[kept], [(names or {}).get(x, x) for x in LABELS[kept]])


def unseen(task):
    return TRIALS[12:][LABELS[12:] == task][0]


@pytest.mark.parametrize("ending", [[], [fb.Vote(5)], [fb.Evidence(idle=0)]])
def test_rest_has_no_slice_and_selects_nothing_wherever_it_sorts(ending):
    decoder = fitted(*ending, names={"rest": 0, "arithmetic": 1, "letter": 2})
    assert selections(decoder, unseen("rest"), rest="0", cued=True) == []
    assert {found[1:] for found in selections(decoder, unseen("letter"), rest=0, cued=True)} == {(1, 2)}


def test_evidence_selects_again_only_once_no_window_holds_signal_from_the_wait():
    decoder = fitted(fb.Evidence(confidence=0.6, idle="rest"))
    times = [seconds for seconds, _, _ in selections(decoder, np.hstack(TRIALS[LABELS == "letter"]))]
    assert len(times) > 5
    assert np.diff(times).min() > PAUSE_S + decoder.span / decoder.sfreq


@pytest.mark.parametrize("ending", [[], [fb.Vote(5)], [fb.Evidence()]])
def test_a_model_that_cannot_rest_is_refused_unless_the_host_is_cued(ending):
    with pytest.raises(InputError, match=r"cannot rest.* fastbci train .* --rest rest "):
        selections(fitted(*ending), unseen("letter"), rest="rest")
    assert {found[2] for found in selections(fitted(*ending), unseen("letter"), cued=True)} == {"letter"}


def test_a_class_called_rest_is_never_sent_and_a_misspelt_rest_is_refused():
    assert selections(fitted(), unseen("rest"), cued=True) == []
    assert {found[2] for found in selections(fitted(names={"rest": "calm"}), unseen("rest"), cued=True)} == {"calm"}
    with pytest.raises(InputError, match="Did you mean 'rest'"):
        selections(fitted(), unseen("rest"), rest="rset", cued=True)


def test_a_model_whose_classes_were_one_stretch_each_gives_no_command_even_to_a_cued_host():
    decoder = fb.Decoder(STAGES, 250).fit(TRIALS[:3], LABELS[:3])
    with pytest.raises(InputError, match="single stretch"):
        selections(decoder, unseen("letter"), cued=True)


def test_rest_is_the_idle_class_or_one_of_that_name():
    assert rest_class(fitted(fb.Evidence(idle="letter"))) == "letter"
    assert rest_class(fitted()) == "rest"
    assert rest_class(fitted(without="letter", names={"rest": "Rest"})) == "Rest"
    assert rest_class(fitted(without="rest")) is None


@pytest.mark.parametrize("rest", [None, "idle"])
@pytest.mark.parametrize("tasks", ["ab", "abcde", ("a", "counting", "rest")])
def test_the_simulated_person_rests_unlike_any_task(tasks, rest):
    source, doing = SimulatedSource(), []
    for task in (*tasks, None):
        act_out(source, task, [*tasks, *filter(None, [rest])], rest)
        doing.append(source.simulator.task)
    assert len(set(doing)) == len(doing)


def test_on_real_imagery_rest_selects_far_less_than_without_its_class_and_does_not_resume(data):
    case = imagery(data, 7, 12)
    before, now = (measure(case, PLANS[name]) for name in ("no rest", "rest"))
    assert before["at_rest"] >= 10
    assert now["at_rest"] <= 1
    assert now["right"] >= 5
    assert before["resumed"] == now["resumed"] == 0
