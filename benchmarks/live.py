"""`nearfield live` under JACK at 128 frames: CPU beside an idle callback, delays, start-up and memory."""

import contextlib
import itertools
import os
import signal
import socket
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import psutil

from nearfield.engine.research.bench import workload
from nearfield.engine.research.report import markdown
from support.jackd import PERIOD, Server
from support.listening import noise
from support.live import Live, message, until

WIRED = ("--input-device=feeder", "--output-device=recorder")
WINDOWS = ("--window=az=90,width=40", "--window=az=-90,width=40,distance=0.35")
DELAYED = (
    ("head/ypr", (10.0, 0.0, 0.0), (15.0, 0.0, 0.0)),
    ("window/1/azimuth", (85.0,), (90.0,)),
    ("source-distance", (1.2,), (1.3,)),
)
# The same process, ports and control thread, with a callback that only counts and no filters to make.
IDLE = """
import numba
from nearfield.engine.live.devices import streams, callback
from nearfield.engine.chain.signal_path import SignalPath
context_at = callback.context_at
@numba.cfunc("intc(voidptr, voidptr, ulong, voidptr, ulong, intp)")
def idle(source, sink, frames, times, flags, address):
    context = context_at(address)
    context.frames += frames
    context.dropouts += flags & 15 != 0
    return 0
streams.callback = idle
SignalPath.update, SignalPath.stale, SignalPath.step_frame = lambda self: None, False, float("inf")
"""


def cpu_s(process):
    return sum(int(path.read_text().split()[0]) for path in Path(f"/proc/{process.pid}/task").glob("*/schedstat")) / 1e9


def megabytes(process, field):
    return int(Path(f"/proc/{process.pid}/status").read_text().partition(field + ":")[2].split()[0]) * 1.024e-3


def listening_head():
    """It sways by 10° each way in four seconds, and its tracker jitters by 0.05°."""
    angles = np.random.default_rng(0).normal(0, 0.05, (400, 3))
    angles[:, 0] += 10 * np.sin(np.pi * np.arange(400) / 200)
    return itertools.cycle([(message("/nearfield/head/ypr", *row),) for row in angles.tolist()])


def core_share(live, steps, seconds):
    """Per cent, while each step's packets are sent at 100 Hz."""
    began, used = time.monotonic(), cpu_s(live.process)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        for step, packets in zip(range(100 * seconds), steps, strict=False):
            time.sleep(max(0.0, began + step / 100 - time.monotonic()))
            for packet in packets:
                sender.sendto(packet, ("127.0.0.1", live.port))
    return 100 * (cpu_s(live.process) - used) / (time.monotonic() - began)


def core_shares():
    """Both processes are up throughout, and take turns at being spoken to."""
    controls = {
        "no tracker": itertools.repeat(()),
        "a head that sways": listening_head(),
        "a head that spins": workload.packets(""),
        "that and a distance": workload.packets("distance"),
        "that and a dragged window": workload.packets("azimuth"),
    }
    with Server(synchronous=False) as server, contextlib.ExitStack() as stack:
        stack.enter_context(server.feeder(noise(PERIOD)))
        flags = ("--array=em32", "--input-device=feeder", *WINDOWS)
        lives = [stack.enter_context(Live(server, *flags, prelude=code)) for code in (IDLE, "")]
        time.sleep(8)  # until they have listened for whether calibrating would help
        table = {}
        for name, control in controls.items():
            idle, ours = np.array([[core_share(live, control, 2) for live in lives] for _ in range(7)]).T
            table[name] = {"idle": np.median(idle), "nearfield": np.median(ours), "above": np.median(ours - idle)}
    print(markdown("em32, all threads, % of one core", table, digits=2))


def control_delays_ms(live, periods, packets, trials=200):
    """From sending one of the packets, in turn, to the first changed sample. A period plays as the next is made."""
    delays_s = []
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        for trial, pause_s in enumerate(np.random.default_rng(0).uniform(0.05, 0.06, trials)):
            time.sleep(pause_s)
            first, sent = len(periods), time.monotonic()
            sender.sendto(packets[trial % len(packets)], ("127.0.0.1", live.port))
            time.sleep(0.05)
            steady = periods[first - 1][1]
            at, ears = next((at, ears) for at, ears in periods[first:] if (ears != steady).any())
            delays_s.append(at - sent + (PERIOD + (ears != steady).any(axis=1).argmax()) / 48_000)
    return dict(zip(("median", "99 %", "worst"), 1000 * np.percentile(delays_s, [50, 99, 100]), strict=True))


@contextlib.contextmanager
def family_peak():
    """A list of what the processes started meanwhile take together, in MB, counting once the pages that they share."""
    known, sizes, done = set(psutil.Process().children(recursive=True)), [0.0], threading.Event()

    def watch():
        while not done.wait(0.1):
            pages = {}
            for child in set(psutil.Process().children(recursive=True)) - known:
                with contextlib.suppress(psutil.Error):
                    for part in child.memory_maps():
                        key = part.path if part.path.startswith("/") else (child.pid, part.path)
                        pages[key] = max(pages.get(key, 0), part.rss)
            sizes.append(sum(pages.values()) / 1e6)

    thread = threading.Thread(target=watch)
    thread.start()
    yield sizes
    done.set()
    thread.join()


def stall_reported_s(server, live):
    began = time.monotonic()
    server.process.send_signal(signal.SIGSTOP)
    try:
        live.expect("has stopped")
        return time.monotonic() - began
    finally:
        server.process.send_signal(signal.SIGCONT)


def start(server, periods, then=lambda _: {}):
    time.sleep(0.2)  # for the last one's sound to end
    began, first = time.monotonic(), len(periods)
    with Live(server, *WIRED, *WINDOWS) as live:
        sound_at = until(lambda: next((at for at, ears in periods[first:] if ears.any()), 0))
        time.sleep(1)
        return {"first sound, s": sound_at - began, "peak MB": megabytes(live.process, "VmHWM")} | then(live)


def main():
    core_shares()
    starts, delays = {}, {}
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(Server())
        stack.enter_context(server.feeder(noise(PERIOD)))
        periods = stack.enter_context(server.recorder())

        def empty_caches():
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            server.environment |= {"NEARFIELD_CACHE": folder, "NUMBA_CACHE_DIR": folder}

        def control(live):
            time.sleep(8)
            for address, *values in DELAYED:
                delays[address] = control_delays_ms(
                    live, periods, [message(f"/nearfield/{address}", *v) for v in values]
                )
            return {"stall reported, s": stall_reported_s(server, live)}

        for run in range(1, 4):
            empty_caches()
            starts[f"first run {run}"] = start(server, periods)
        empty_caches()
        with family_peak() as sizes:  # watching slows it down
            start(server, periods)
        starts["first run, with the compiling process"] = {"peak MB": max(sizes)}
        starts["second run"], starts["third run"] = start(server, periods), start(server, periods, control)
    print(markdown("em32", starts, digits=3))
    print(markdown(f"OSC to the first changed sample on {os.cpu_count()} cores, ms", delays, digits=2))
