"""Runs a Python program in a network namespace that has nothing but loopback, or a link to a second such one.

liblsl broadcasts by default and ignores a bad configuration, so no test touches it anywhere else.
"""

import contextlib
import functools
import importlib.util
import os
import shutil
import socket
import struct
import subprocess
import sys
import tempfile
import textwrap
from pathlib import Path

LSL_CONFIG = """\
[multicast]
ResolveScope = machine
[lab]
KnownPeers = {127.0.0.1}
[ports]
IPv6 = disable
"""
NEAR, FAR = "192.0.2.1", "192.0.2.2"  # of the two namespaces that `neighbour` joins
_NO_VETH = "needs two network namespaces joined by veth, which cannot be made here"
_SYSTEM_PATH = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/sbin"])


@functools.cache
def _prefix():
    """The command that enters a new namespace, or None. The second needs no user namespace, but needs root."""
    for flags in (["--map-root-user", "--net"], ["--net"]):
        command = ["unshare", *flags, sys.executable, __file__]
        try:
            if subprocess.run([*command, "-c", "pass"], capture_output=True, timeout=120).returncode == 0:
                return command
        except OSError:
            return None
    return None


def run_isolated(program, *arguments, timeout=180, cwd=None, needs="pylsl"):
    """Run `program`, which is source text or a Path, and return its standard output. Its children stay inside.

    Skips the test where no namespace can be made, and fails it if the program fails.
    """
    import pytest

    if importlib.util.find_spec(needs) is None:
        pytest.skip(f"needs {needs}")
    if _prefix() is None:
        pytest.skip("needs a network namespace of its own, and `unshare --net` cannot make one here")
    start = [str(program)] if isinstance(program, Path) else ["-c", textwrap.dedent(program)]
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "lsl_api.cfg")
        config.write_text(LSL_CONFIG)
        result = subprocess.run(
            [*_prefix(), *start, *map(str, arguments)],
            env={**os.environ, "LSLAPICFG": str(config)},
            cwd=cwd or folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=timeout,
        )
    assert result.returncode == 0, f"{result.stdout}\n{result.stderr}"
    return result.stdout


def run_beside_neighbour(program, *arguments, **options):
    """As `run_isolated`, for a program that calls `neighbour`. It starts with no configuration of LSL."""
    import pytest

    if not (shutil.which("ip", path=_SYSTEM_PATH) and shutil.which("nsenter")):
        pytest.skip("needs the programs ip and nsenter, which `.ci/tools desktop` installs")
    if os.path.exists("/etc/lsl_api/lsl_api.cfg"):
        pytest.skip("needs a machine without /etc/lsl_api/lsl_api.cfg")
    start = f"""
import os, sys
sys.path.insert(0, {str(Path(__file__).parent)!r})
from netns import neighbour
del os.environ["LSLAPICFG"]
os.mkdir("home")
os.chdir("home")
os.environ["HOME"] = os.getcwd()
"""
    output = run_isolated(start + textwrap.dedent(program), *arguments, **options)
    if output.startswith(_NO_VETH):
        pytest.skip(output.strip())
    return output


@contextlib.contextmanager
def neighbour():
    """Inside a namespace: make a second, joined to this one alone by veth. Yields the prefix for commands there."""

    def ip(words, there=()):
        return subprocess.run([*there, shutil.which("ip", path=_SYSTEM_PATH), *words.split()]).returncode == 0

    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    holder = ["unshare", "--net", "sh", "-c", "echo; read line"]  # It ends when its input is closed.
    with subprocess.Popen(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as held:
        if not (held.stdout.readline() and ip(f"link add near type veth peer name far netns {held.pid}")):
            print(_NO_VETH)
            sys.exit()
        there = ["nsenter", f"--net=/proc/{held.pid}/ns/net"]
        for side, name, address in [((), "near", NEAR), (there, "far", FAR)]:
            steps = ["link set lo up", f"address add {address}/24 dev {name}", f"link set {name} up"]
            assert all(ip(step, side) for step in [*steps, f"route add default dev {name}"])
        yield there


def _enter():
    """Inside the namespace: check that it is empty, bring loopback up, and become the program."""
    import fcntl

    set_flags, up = 0x8914, 0x1  # SIOCSIFFLAGS and IFF_UP
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("This network namespace has more than loopback.")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        fcntl.ioctl(handle, set_flags, struct.pack("16sH22x", b"lo", up))
    os.execv(sys.executable, [sys.executable, *sys.argv[1:]])


if __name__ == "__main__":
    _enter()
