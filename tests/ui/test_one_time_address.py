"""What stands on the browser's command line opens the page once, and only for its owner."""

import http.client
import os
import queue
import socket
import sys
import webbrowser
from contextlib import closing
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from click.testing import CliRunner
from desktop import PATIENCE, Hurried, chromium, running

from fastbci.cli._commands import ui
from fastbci.cli.main import main

pytest.importorskip("aiohttp")

from fastbci.ui import _server as server_module
from fastbci.ui._server import Server


@pytest.fixture
def server(tmp_path):
    with running(Hurried(), tmp_path) as session, Server(session) as server:
        yield server


def get(address, connection=None):
    """The status, and where it leads."""
    parts = urlsplit(address)
    with closing(connection or http.client.HTTPConnection(parts.netloc, timeout=PATIENCE)) as connection:
        connection.request("GET", f"{parts.path}?{parts.query}")
        response = connection.getresponse()
        return response.status, response.getheader("Location")


def test_the_command_gives_the_browser_an_address_that_works_once(tmp_path, monkeypatch):
    def visit(seconds):
        address = opened.get(timeout=PATIENCE)
        visits.extend([address, get(address), get(address)])
        raise KeyboardInterrupt

    opened, visits = queue.SimpleQueue(), []
    monkeypatch.setattr(webbrowser, "open", opened.put)
    monkeypatch.setattr(ui, "time", SimpleNamespace(sleep=visit))
    printed = CliRunner().invoke(main, ["ui", "--source", "sim", "--folder", str(tmp_path)]).stdout.split()[1]
    path = urlsplit(printed).path
    assert path.strip("/") not in visits[0]
    assert visits[1:] == [(302, path), (403, None)]


def test_a_ticket_opens_nothing_else_and_expires(server, monkeypatch):
    root, _, ticket = server.one_time_address().partition("?ticket=")
    for address in (f"{root}{ticket}/", f"{root}x/app.js?ticket={ticket}", f"{root}?ticket=", f"{root}?ticket=%C3%BC"):
        assert get(address) == (403, None)
    monkeypatch.setattr(server_module, "_TICKET_S", -1)
    assert get(server.one_time_address()) == (403, None)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who owns a connection")
def test_another_user_who_comes_first_is_refused_and_does_not_use_it_up(server):
    address = server.one_time_address()
    connection, own = http.client.HTTPConnection(urlsplit(address).netloc, timeout=PATIENCE), os.geteuid()
    try:
        os.seteuid(own + 1234)
    except OSError:
        pytest.skip("needs the right to act as another user")
    try:
        connection.sock = socket.socket()  # A socket belongs to the user who made it.
    finally:
        os.seteuid(own)
    connection.sock.connect((connection.host, connection.port))
    assert get(address, connection) == (403, None)
    assert get(address)[0] == 302


def test_in_a_browser_a_reload_and_the_printed_address_work_and_no_cookie_is_set(server):
    expect = pytest.importorskip("playwright.sync_api").expect
    address = server.one_time_address()
    with chromium() as page:
        for load in (lambda: page.goto(address), page.reload, lambda: page.goto(server.address)):
            load()
            expect(page.locator("#origin")).to_have_text("Simulated signal")
        assert page.context.cookies() == []
    assert get(address) == (403, None)
