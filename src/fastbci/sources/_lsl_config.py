"""Loading liblsl so that only this machine finds the outlets of this process, while it finds those of any machine."""

import configparser
import os
import socket
import tempfile
import threading
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from time import perf_counter
from types import ModuleType

from fastbci._utils.extras import require
from fastbci.errors import InputError, MissingExtraError, SourceError

_SCOPE_VARIABLE = "FASTBCI_LSL"
_CONFIG_VARIABLE = "LSLAPICFG"
_CONFIG_PLACES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")  # in liblsl's order
_LOOPBACK = "127.0.0.1"
_UNASKED = "127.0.0.2"  # No search goes there, so an outlet that listens on it hears only what `_pass_on` sends.
_PORTS = {"MulticastPort": 16571, "BasePort": 16572, "PortRange": 32}  # liblsl's defaults
_ERRORS_ONLY = "-2"  # Otherwise liblsl warns of each multicast group that an outlet now cannot join.
_LEAD_KEPT_S = 10  # The two clocks run alike, but may differ on the time that the computer sleeps.

_loading = threading.Lock()
_loaded = threading.Event()


def import_pylsl(network: bool = False) -> ModuleType:
    """With `network`, other machines find the outlets too. liblsl is configured once, so the first call decides."""
    try:
        pylsl = require("pylsl", "lsl", "LSL")
    except RuntimeError as error:  # Some of pylsl's wheels come without the library.
        raise MissingExtraError("pylsl cannot load liblsl. Install liblsl, and set PYLSL_LIB to its path.") from error
    with _loading:
        if not _loaded.is_set():
            if not network and _scope() == "machine":
                _confine(pylsl)
            _loaded.set()
    return pylsl


def clock_lead() -> float:
    """The seconds by which LSL's `local_clock` is ahead of `perf_counter`."""
    return _measured_lead(perf_counter() // _LEAD_KEPT_S)


@lru_cache(maxsize=1)
def _measured_lead(period: float) -> float:
    """Another thread that runs between the two readings can only add to their difference."""
    local_clock = import_pylsl().local_clock
    return min(-perf_counter() + float(local_clock()) for _ in range(3))


def _scope() -> str:
    scope = os.environ.get(_SCOPE_VARIABLE) or "machine"
    if scope not in ("machine", "network"):
        raise InputError(f"{_SCOPE_VARIABLE} says who can find LSL outlets. It is machine or network, not {scope!r}.")
    return scope


def _confine(pylsl: ModuleType) -> None:
    """Add to the user's settings, unless those say who is to find an outlet.

    `ResolveScope = machine` would not do: it hides other machines' streams, and outlets still answer a broadcast.
    """
    config, ports = _users_config()
    if "ListenAddress" in config["multicast"] or config["multicast"].get("ResolveScope", "machine") != "machine":
        return
    config["multicast"]["ListenAddress"] = _UNASKED
    config["log"].setdefault("level", _ERRORS_ONLY)
    _answer_local_searches(*ports)
    _load(pylsl, config)


def _users_config() -> tuple[configparser.ConfigParser, list[int]]:
    """The settings in the file that liblsl would read, and the values of `_PORTS` under them."""
    config = configparser.ConfigParser(interpolation=None)
    config.optionxform = str  # type: ignore[assignment, method-assign]  # liblsl minds the case.
    config.read_dict({"multicast": {}, "log": {}, "ports": {}})
    places = [os.environ.get(_CONFIG_VARIABLE, ""), *map(os.path.expanduser, _CONFIG_PLACES)]
    path = next((place for place in places if os.path.isfile(place) and os.access(place, os.R_OK)), None)
    try:
        if path:
            lines = Path(path).read_text("utf-8-sig", "surrogateescape").splitlines()
            config.read_file(map(str.strip, lines), path)  # To liblsl, an indented line continues nothing.
        return config, [config["ports"].getint(name, default) for name, default in _PORTS.items()]
    except (configparser.Error, ValueError) as error:  # liblsl would ignore the file, and answer the whole network.
        raise InputError(f"Cannot read LSL's settings in {path}: {error}. Correct that file.") from error


def _load(pylsl: ModuleType, config: configparser.ConfigParser) -> None:
    """By the variable, which every liblsl knows, and which gives way to a host's own `pylsl.set_config_content`."""
    before = os.environ.get(_CONFIG_VARIABLE)
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "lsl_api.cfg")
        with open(path, "w", encoding="utf-8", errors="surrogateescape") as file:
            config.write(file)
        os.environ[_CONFIG_VARIABLE] = path
        try:
            pylsl.protocol_version()  # The first call that needs a setting reads them all.
        finally:
            del os.environ[_CONFIG_VARIABLE]
            if before is not None:
                os.environ[_CONFIG_VARIABLE] = before


def _answer_local_searches(search_port: int, first_port: int, n_ports: int) -> None:
    """Pass each search that comes by loopback on to the outlets' own ports, for as long as the process lives.

    Before 1.18, liblsl searches this machine with one datagram to a shared port, and only one socket gets that.
    """
    listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
        if hasattr(socket, "SO_REUSEPORT"):  # macOS shares a port only with this.
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, True)
        listener.bind((_LOOPBACK, search_port))
    except (OSError, OverflowError) as error:
        listener.close()
        raise SourceError(
            f"Cannot listen for LSL's searches on {_LOOPBACK}:{search_port}: {error}. "
            "Check that loopback is up, and that no other program holds that port."
        ) from error
    ports = range(first_port, first_port + n_ports)
    threading.Thread(target=_pass_on, args=(listener, ports), name="fastbci LSL searches", daemon=True).start()


def _pass_on(listener: socket.socket, ports: range) -> None:
    """A search names the port for its answer, so each outlet replies to the searcher directly."""
    with listener, socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        while True:
            search = listener.recv(2**16)
            for port in ports:
                with suppress(OSError):
                    sender.sendto(search, (_LOOPBACK, port))
