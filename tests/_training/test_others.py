"""All signals here are simulated, but for those of the last test."""

from dataclasses import replace

import numpy as np
import pytest
from references import assert_same_decisions, random_chunks
from scipy import signal

import fastbci as fb
from fastbci.errors import InputError

SFREQ, SECONDS = 100, 3
CHANNELS = ("C3", "Cz", "C4", "P3", "Pz", "P4", "O1", "O2")
AB = {"classes": ["a", "b"]}
both = pytest.mark.parametrize("recipe", ["auto", "tangent"])


def person(seed, labels="ab" * 12, effect=0.25, day=0, sources="abc"):
    """Each class strengthens one source. The seed fixes the head: its mixing and its gain."""
    head, rng, length = np.random.default_rng(seed), np.random.default_rng([seed, day]), SECONDS * SFREQ
    x = rng.normal(size=(len(CHANNELS), len(labels) * length))
    x = signal.sosfilt(signal.butter(4, 35, fs=SFREQ, output="sos"), x)
    for k, label in enumerate(labels):
        x[sources.find(label) * 2, k * length : (k + 1) * length] *= 1 + effect
    mixing = (np.eye(len(CHANNELS)) + 0.1 * head.normal(size=(len(CHANNELS),) * 2)) * head.uniform(3, 30)
    return fb.Recording(mixing @ x, SFREQ, CHANNELS, [(k * SECONDS, SECONDS, name) for k, name in enumerate(labels)])


def pair(recording):
    return np.array(np.split(recording.data, len(recording.events), axis=1)), [e.label for e in recording.events]


def bare(recording):
    return replace(recording, events=())


def relabelled(recording, labels):
    return replace(recording, events=[e._replace(label=y) for e, y in zip(recording.events, labels, strict=True)])


def accuracy(decoder, recording):
    return np.mean([np.mean(decoder.decode(x).labels == y) for x, y in zip(*pair(recording), strict=True)])


def fit(recipe, own, others, **given):
    settings = {"slow": False} if recipe == "auto" else {}
    return fb.recipe(recipe, SFREQ, **settings).fit(own, others=others, **(given or AB))


def trust(decoder):
    return next(learned["trust"] for learned in decoder.learned if "trust" in learned)


OTHERS = [person(seed) for seed in range(1, 5)]
FEW, MINUTE, LATER = person(0, "abab"), bare(person(0, "ab" * 10)), person(0, "ab" * 30, day=1)


@both
def test_others_make_up_for_few_trials_in_an_ordinary_model(recipe, rng, tmp_path):
    alone, helped = fit(recipe, FEW, None), fit(recipe, FEW, OTHERS)
    assert 1 - accuracy(helped, LATER) < (1 - accuracy(alone, LATER)) / 2
    assert f"Trust in 4 others (96 trials) is {trust(helped):.0%}" in helped.learned[-1]["summary"]
    helped.save(tmp_path / "me.fbci")
    stream, x = fb.load(tmp_path / "me.fbci").stream(), LATER.data[:, :1000]
    assert_same_decisions([stream.push(chunk) for chunk in random_chunks(x, rng)], helped.decode(x))


@both
def test_the_others_change_only_weights_and_not_the_signal_check(recipe):
    from fastbci._fitting import fit_steps, trials_for
    from fastbci._training.signal_check import signal_check

    loud = [replace(other, data=other.data * 1e3) for other in OTHERS]
    own = person(0, effect=1)
    plan = fb.recipe(recipe, SFREQ)
    alone, helped = (fit_steps(plan, trials_for(plan, None, own, others=o, **AB))[-1].training for o in (None, loud))
    *before, last = zip(alone.pipeline.operations, helped.pipeline.operations, strict=True)
    assert all(a.encode() == b.encode() for a, b in before)
    assert last[0].matrix.shape == last[1].matrix.shape
    assert signal_check(alone).encode() == signal_check(helped).encode()


@both
def test_a_minute_without_labels_is_enough_to_start(recipe):
    decoder = fit(recipe, MINUTE, OTHERS)
    assert accuracy(decoder, LATER) > 0.8
    assert "no labelled trials of your own" in decoder.learned[-1]["summary"]
    pairs = [(x, [7 if label == "a" else 9 for label in y]) for x, y in map(pair, OTHERS)]
    from_arrays = fit(recipe, MINUTE.data, pairs, labels=None)
    assert from_arrays.classes == (7, 9)
    assert np.mean((from_arrays.decode(LATER.data).labels == 7) == (decoder.decode(LATER).labels == "a")) > 0.95


@both
@pytest.mark.parametrize("kind", ["shuffled", "another task", "swapped"])
def test_misleading_others_cost_little(recipe, kind, rng):
    others = {
        "shuffled": [relabelled(other, rng.permutation(pair(other)[1])) for other in OTHERS],
        "another task": [person(seed, sources="xxab") for seed in range(1, 5)],
        "swapped": [relabelled(other, "ba" * 12) for other in OTHERS],
    }[kind]
    misled = fit(recipe, person(0), others)
    assert trust(misled) < 0.15
    assert accuracy(misled, LATER) > accuracy(fit(recipe, person(0), None), LATER) - 0.02


def test_order_names_unit_and_spare_channels_change_nothing(rng):
    def changed(other):
        rows = np.vstack([other.data[::-1] * 1e-6, rng.normal(size=other.data.shape[1])])
        return replace(other, data=rows, channels=(*(f"EEG {name.lower()}" for name in CHANNELS[::-1]), "Fz"))

    plain, odd = (fit("auto", FEW, others).decode(LATER).scores for others in (OTHERS, map(changed, OTHERS)))
    np.testing.assert_allclose(odd, plain, atol=1e-6)


def faulty(other, fault):
    data = other.data.copy()
    if fault == "another rate":
        return replace(other, data=signal.resample(data, data.shape[1] * 256 // SFREQ, axis=1) + 5e4, sfreq=256)
    if fault == "gap":
        data[:, 1000:1450] = np.nan
    elif fault == "flat channel":
        data[6] = 12
    elif fault == "spike":
        data[2, 700:703] = 1e7
    return replace(other, data=data)


@both
@pytest.mark.parametrize("fault", ["another rate", "gap", "flat channel", "spike"])
def test_faults_in_the_others_cost_little(recipe, fault):
    decoder = fit(recipe, MINUTE, [faulty(other, fault) for other in OTHERS])
    assert accuracy(decoder, LATER) > accuracy(fit(recipe, MINUTE, OTHERS), LATER) - 0.04


def test_several_heads_in_one_entry_are_centred_apart():
    together, apart = (fit("tangent", MINUTE, others).decode(LATER) for others in ([OTHERS], OTHERS))
    assert np.corrcoef(together.scores[:, 0], apart.scores[:, 0])[0, 1] > 0.99


def test_lost_rank_lags_and_bands_of_ones_own():
    ending = [fb.Covariance(), fb.TangentSpace(adapt=60), fb.Logistic(), fb.Vote(3)]
    decoder = fb.Decoder([fb.CAR(), fb.FilterBank([(8, 16), (16, 30)]), fb.Window(2, 0.5), *ending], SFREQ)
    assert accuracy(decoder.fit(MINUTE, others=OTHERS, **AB), LATER) > 0.75
    assert accuracy(fb.recipe("tangent", SFREQ, lags=1).fit(MINUTE, others=OTHERS, **AB), LATER) > 0.75


@both
def test_three_classes_of_which_each_other_lacks_one(recipe):
    others = [person(seed, labels * 12, effect=0.5) for seed, labels in enumerate(["ab", "bc", "ca"], 1)]
    with pytest.warns(fb.FastBCIWarning, match=r"others\[3\] has trials of fewer than two"):
        decoder = fit(recipe, bare(person(0, "abc" * 7, 0.5)), [*others, person(9, "aaaa")], classes=["a", "b", "c"])
    assert accuracy(decoder, person(0, "abc" * 10, 0.5, day=1)) > 0.85


@both
def test_a_class_that_no_other_has_is_learned_from_own_trials(recipe):
    own, later = person(0, "abc" * 5, 0.5), person(0, "abc" * 10, 0.5, day=1)
    decoder = fit(recipe, own, OTHERS, classes=["a", "b", "c"])
    assert np.mean([decoder.decode(x).labels == "c" for x in pair(later)[0][2::3]]) > 0.9


def test_the_others_join_the_bands_that_own_trials_choose(rng):
    own = person(0, "ab" * 8, effect=0)
    theta = signal.sosfilt(signal.butter(6, (4, 6), "bandpass", fs=SFREQ, output="sos"), rng.normal(size=4800))
    own.data[7] += 2 * own.data[7].std() * theta * (np.arange(4800) // 300 % 2)
    helped, alone = (fit("auto", own, others).learned[0] for others in (OTHERS, None))
    assert helped["chosen"] == alone["chosen"] == "all rhythms"


def test_evidence_keeps_the_others_in_its_folds():
    stages, found = [*fb.recipe("tangent", SFREQ).stages, fb.Evidence()], np.zeros(2)
    for day in range(3):
        own = person(0, "ab" * 6, effect=0.12, day=day)
        found += [
            fb.Decoder(stages, SFREQ).fit(own, others=each, **AB).learned[-1]["separation"] for each in (None, OTHERS)
        ]
    assert found[1] > 1.1 * found[0]
    with pytest.raises(InputError, match=r"Evidence.*labelled trials"):
        fb.Decoder(stages, SFREQ).fit(MINUTE, others=OTHERS, **AB)


@pytest.mark.parametrize(
    "copy",
    [
        FEW,
        replace(FEW, data=np.round(FEW.data[::-1] * 100) / 1e8 + 1, channels=CHANNELS[::-1]),
        (pair(FEW)[0][1:3, :, 20:280], ["b", "a"]),
        [OTHERS[1], FEW],
    ],
    ids=["itself", "rounded and scaled", "two trials cut out", "among more"],
)
def test_own_trials_never_reach_the_others(copy):
    with pytest.raises(InputError, match=r"others\[1\].*same samples.*your own"):
        fit("tangent", FEW, [OTHERS[0], copy])


def test_mains_and_flat_stretches_are_not_taken_for_a_copy():
    def humming(recording):
        data = recording.data + 1e4 * np.sin(2 * np.pi * 60 / SFREQ * np.arange(recording.data.shape[1]))
        data[:, :80] = 0
        return replace(recording, data=data)

    assert fit("tangent", humming(FEW), map(humming, OTHERS)).learned[-1]["n_others"] == 4


@pytest.mark.parametrize(
    ("recipe", "own", "others", "given", "message"),
    [
        ("csp-lda", FEW, OTHERS, AB, "CSP.*cannot learn.*auto or tangent"),
        ("auto", FEW, [OTHERS[0].pick(["C3", "C4"])], AB, r"others\[0\].*no channel Cz, P3.*: C3,C4"),
        ("auto", FEW, [(pair(OTHERS[0])[0][:, :3], "ab" * 12)], AB, "An entry is a recording"),
        ("auto", FEW, [(pair(OTHERS[0])[0][:, :3], [*"ab" * 12])], AB, r"others\[0\]: .*8 channels"),
        ("auto", FEW, pair(OTHERS[0]), AB, r"write others=\[recordings\] or others=\[\(trials, labels\)\]"),
        ("auto", FEW, ["ann.edf"], AB, "Open a file with fastbci.read"),
        ("auto", FEW, [relabelled(OTHERS[0], "xy" * 12)], AB, "None of the others.* a, b"),
        ("auto", FEW, [replace(OTHERS[0], sfreq=50)], AB, "50 Hz, which is too slow"),
        ("auto", FEW, [replace(OTHERS[0], data=OTHERS[0].data * np.nan)], AB, r"others\[0\] has no whole window"),
        ("auto", pair(FEW)[0], OTHERS, {"labels": [*"abab"]}, "array without names"),
        ("auto", bare(FEW), OTHERS, AB, "at least 20 s"),
        ("auto", MINUTE, OTHERS, {"labels": None}, "name their labels with classes"),
        ("auto", MINUTE, OTHERS, {"classes": ["a", "b", "z"]}, "is labelled 'z'"),
        ("auto", replace(MINUTE, data=MINUTE.data * 0), OTHERS, AB, "constant"),
        ("auto", MINUTE, [replace(OTHERS[0], data=OTHERS[0].data * 0)], AB, "that of the others is constant"),
        ("tangent", MINUTE, [replace(OTHERS[0], data=OTHERS[0].data * 0 + 5)], AB, "that of the others is constant"),
        ("auto", MINUTE, OTHERS, {"classes": ["x", "y"]}, "two of the classes x, y"),
        ("auto", FEW, [pair(OTHERS[0])[0]], AB, r"not an array of shape \(24, 8, 300\)"),
    ],
)
def test_what_cannot_work_is_refused_with_a_remedy(recipe, own, others, given, message):
    with pytest.raises(InputError, match=message):
        fit(recipe, own, others, **given)


def test_mne_objects_need_no_list_around_them():
    mne = pytest.importorskip("mne")
    trials, labels = pair(OTHERS[0])
    info = mne.create_info(list(CHANNELS), SFREQ, "eeg")
    events = np.array([(k * SFREQ * SECONDS, 0, "ab".index(label)) for k, label in enumerate(labels)])
    epochs = mne.EpochsArray(1e-6 * trials, info, events, event_id={"a": 0, "b": 1}, verbose="error")
    raw = mne.io.RawArray(1e-6 * OTHERS[0].data, info, verbose="error")
    raw.set_annotations(mne.Annotations(events[:, 0] / SFREQ, SECONDS, list(labels)))
    for given, plain in ((epochs, (trials, labels)), (raw, OTHERS[0])):
        assert trust(fit("tangent", FEW, given)) == pytest.approx(trust(fit("tangent", FEW, [plain])))


def test_real_people_teach_a_stranger_left_from_right(data):
    def runs(number):
        return [
            fb.read(data / f"eegmmidb/S{number:03}R{run:02}.edf", ["C3", "Cz", "C4", "CP3", "CP4"]) for run in (4, 8)
        ]

    (first, tested), others = runs(7), [runs(number) for number in (1, 2, 4, 10)]
    others[0][0].data[:, 5000:5600] = np.nan
    minute = fb.Recording(first.data[:, : 60 * 160], 160, first.channels)
    decoder = fb.recipe("auto", 160).fit(minute, classes=["T1", "T2"], interval=(0.5, 4), others=others)
    assert fb.evaluate(decoder, tested, interval=(0.5, 4), refit=False)[0].trial.value > 0.75
