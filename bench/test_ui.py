"""The share of one core that `fastbci ui` takes, with the simulator at its true rate and a page at full pace."""

import asyncio
import json
import subprocess
import sys
import time

import pytest

aiohttp, psutil = pytest.importorskip("aiohttp"), pytest.importorskip("psutil")

FASTBCI = [sys.executable, "-m", "fastbci"]
SECONDS, FRAME_S = 10.0, 0.1


async def watch(address, process, screen):
    """Ask for states as the page does. Returns the process's share of a core, and the last state."""
    origin = address.rsplit("/", 2)[0]
    async with aiohttp.ClientSession() as client, client.ws_connect(f"{address}socket", origin=origin) as page:

        async def ask(**message):
            await page.send_json(message)
            return await page.receive_json()

        await page.receive_json()
        await ask(action="show", screen=screen)
        for index in [0, 1, 2] * 5 if screen == "keyboard" else []:
            await ask(action="think", index=index)
        await asyncio.sleep(2)
        start, used = time.perf_counter(), sum(process.cpu_times()[:2])
        while (elapsed := time.perf_counter() - start) < SECONDS:
            await asyncio.sleep(FRAME_S)
            state = await ask()
        return (sum(process.cpu_times()[:2]) - used) / elapsed, state


@pytest.mark.parametrize("screen", ["signal", "keyboard"])
def test_the_servers_share_of_a_core(screen, report, tmp_path):
    training = [*FASTBCI, "calibrate", "--source", "sim", "--fast", "--json", "--folder", tmp_path]
    model = json.loads(subprocess.run(training, capture_output=True, check=True).stdout)["model"]
    serving = [*FASTBCI, "ui", "--source", "sim", "--no-browser", "--model", model, "--folder", tmp_path]
    with subprocess.Popen(serving, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().split()[1]
            share, state = asyncio.run(watch(address, psutil.Process(server.pid), screen))
        finally:
            server.terminate()
    assert state["lost"] == 0
    assert state["pie"]["count"] > 0 if screen == "keyboard" else len(state["signal"]["traces"]) == 8
    report(f"fastbci ui, {screen} screen, 8 channels", "one core", 1 / share, f"{share:.1%} of a core")
