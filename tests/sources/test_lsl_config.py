"""Who finds an outlet. Two network namespaces stand for two machines, and plain pylsl for their other programs."""

import pytest
from netns import NEAR, run_beside_neighbour, run_isolated

START = '''
import contextlib, subprocess, time
from pathlib import Path
import fastbci as fb
from fastbci.outputs import Outputs
from fastbci.sources.lsl_outlets import DecisionOutlet, SampleOutlet

PLAIN = {"PATH": os.environ["PATH"], "HOME": "/nonexistent"}
SEARCH = """
import pylsl, sys, time
wanted, seen, deadline = set(sys.argv[1:]), set(), time.monotonic() + 60
while True:
    seen |= {info.name() for info in pylsl.resolve_streams(2)}
    if wanted <= seen or time.monotonic() > deadline:
        break
print(*seen)
"""
SEND = """
import pylsl, select, sys
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[1], "EEG", 1, 100, "float32", sys.argv[1]))
while not select.select([sys.stdin], [], [], 0.01)[0]:
    outlet.push_sample([7])
"""

def found(where, *awaited, **environment):
    command = [*where, sys.executable, "-c", SEARCH, *awaited]
    return set(subprocess.check_output(command, env=PLAIN | environment, cwd="/", text=True).split())

def plain_outlet(where, name):
    return subprocess.Popen([*where, sys.executable, "-c", SEND, name], env=PLAIN, cwd="/", stdin=subprocess.PIPE)
'''


def test_only_this_machine_finds_an_outlet_while_another_machines_stream_is_read():
    program = f"""
ours = {{"eeg", "picks", "bci", "bci-scores"}}
with neighbour() as there, plain_outlet([], "open"), plain_outlet(there, "theirs"):
    with (
        fb.open_source("lsl:theirs,unit=uV", timeout=60) as source,
        SampleOutlet("eeg", 250, ["C3"]),
        Outputs(["lsl:picks", "lsl-decisions:bci"]) as outputs,
    ):
        outputs.begin(("a", "b"))
        assert next(iter(source))[0, -1] == 7
        assert found([], *ours) >= ours
        assert found(there, "open", "theirs") == {{"open", "theirs"}}  # A plain outlet shows that the link works.
        assert "LSLAPICFG" not in os.environ

        # What liblsl cannot confine, and the manual says so.
        Path("peers.cfg").write_text("[lab]\\nKnownPeers = {{{NEAR}}}\\n")
        assert "eeg" in found(there, "eeg", LSLAPICFG=os.path.abspath("peers.cfg"))
"""
    run_beside_neighbour(START + program)


SITE = "[multicast]\nResolveScope = site\n"


@pytest.mark.parametrize(
    ("setting", "is_found"),
    [
        (f"Path('lsl_api.cfg').write_text({SITE!r})", True),
        (f"os.mkdir('lsl_api'); Path('lsl_api/lsl_api.cfg').write_text({SITE!r})", True),
        (f"Path('a.cfg').write_text({SITE!r}); os.environ['LSLAPICFG'] = 'a.cfg'", True),
        ("os.environ['FASTBCI_LSL'] = 'network'", True),
        ("options = ['--network']", True),
        ("", False),
        ("Path('lsl_api.cfg').write_text('; quiet\\n[log]\\nlevel = -1\\n  file = lsl.log\\n')", False),
    ],
)
def test_the_users_own_setting_decides(setting, is_found):
    program = f"""
options = []
{setting}
command = [sys.executable, *"-m fastbci outlet --source sim --name eeg".split(), *options]
with neighbour() as there, plain_outlet([], "open"), subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
    try:
        assert "eeg" in found([], "eeg")
        assert found(there, "open", *["eeg"] * {is_found}) == {{"open", *["eeg"] * {is_found}}}
    finally:
        process.terminate()
assert os.path.exists("lsl.log") == {"lsl.log" in setting}  # The user's other settings hold.
"""
    run_beside_neighbour(START + program)


def test_one_datagram_finds_every_outlet_as_an_older_liblsl_needs():
    run_isolated("""
        import re, socket
        from fastbci.sources.lsl_outlets import DecisionOutlet

        with DecisionOutlet("bci", ["a", "b"]), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as searcher:
            searcher.bind(("127.0.0.1", 0))
            searcher.settimeout(60)
            search = f"LSL:shortinfo\\r\\nsession_id='default'\\r\\n{searcher.getsockname()[1]} 1\\r\\n"
            searcher.sendto(search.encode(), ("127.0.0.1", 16571))
            names = {re.search("<name>(.*)</name>", searcher.recv(9999).decode())[1] for _ in range(2)}
        assert names == {"bci", "bci-scores"}
    """)


def test_a_setting_that_cannot_be_read_opens_no_outlet():
    run_isolated("""
        import os, pathlib, pytest, fastbci as fb
        from fastbci.sources.lsl_outlets import MarkerOutlet

        pathlib.Path(os.environ["LSLAPICFG"]).write_text("[log]\\nlevel = 0\\nlevel = 1\\n")
        with pytest.raises(fb.FastBCIError, match="lsl_api.cfg"):
            MarkerOutlet("cues")
        os.environ["FASTBCI_LSL"] = "yes"
        with pytest.raises(fb.FastBCIError, match="machine or network"):
            MarkerOutlet("cues")
    """)


def test_a_stream_in_volts_without_a_unit_is_recorded_as_it_came():
    run_isolated("""
        import subprocess, sys, time, numpy as np, pylsl, fastbci as fb

        volts = np.random.default_rng(0).normal(0, 2e-5, (500, 2)) + 0.01 * (np.arange(500) >= 100)[:, None]
        outlet = pylsl.StreamOutlet(pylsl.StreamInfo("amp", "EEG", 2, 250, "double64", "amp"))
        command = "-m fastbci record --source lsl:amp,timeout=60 --seconds 2 -o a.bdf".split()
        with subprocess.Popen([sys.executable, *command]) as process:
            assert outlet.wait_for_consumers(60)
            outlet.push_chunk(volts, list(1000 + np.arange(500) / 250))
        assert process.returncode == 0
        np.testing.assert_allclose(fb.read("a.bdf", unit="V").data, volts.T * 1e6, rtol=0, atol=0.1)
    """)
