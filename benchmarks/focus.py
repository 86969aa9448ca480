"""Focus: clarity in measured rooms and against delay, its load beside zita, and the memory that it adds."""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from peers import RATE_HZ, Zita, problem
from timing import race, typical

from nearfield.engine.chain.signal_path import SignalPath
from nearfield.engine.files.arrays.loading import load_array
from nearfield.engine.research.bench import workload
from nearfield.engine.research.bench.measures import block_step
from nearfield.engine.research.report import markdown
from nearfield.engine.settings import Settings
from support import halls, rooms
from support.listening import rendered

BLOCK = 128
CYCLE = 512  # blocks in which every group of bins is solved once
DELAYS = (96, 128, 192, 256, 384, 640)
PLACES = ((70, 10), (20, 0), (-100, 0))
MEASURED = (("church", (117,)), ("church", (117, -31)), ("church", (117, -31, -116)), ("booth", (65, 172, -10)))
DATA = Path(os.environ.get("NEARFIELD_DATA", Path(__file__).parents[2] / "shared" / "data"))
MEMORY = """
import numpy as np, psutil
from nearfield.engine import Renderer
renderer, capsules = Renderer(array="em32", window={windows!r}), np.load({path!r})
for turns in (1, 20):
    for chunk in turns * np.split(capsules, 40):
        renderer.process(chunk)
    print(psutil.Process().memory_info().rss / 1e6)
"""


def talkers(seconds, decay_s, count=3, array="em32"):
    sounds = [rooms.talker(seconds, pitch_hz, seed) for seed, pitch_hz in enumerate((190, 115, 150)[:count], 1)]
    return sounds[0], rooms.record(
        array, *((x, *p, decay_s) for x, p in zip(sounds, PLACES, strict=False)), spread_db=0.3
    )


def windows(count, focus=1):
    return [
        w | {"azimuth": az, "elevation": el, "focus": focus}
        for w, (az, el) in zip(workload.windows(count), PLACES, strict=False)
    ]


def load():
    def chain(array, count):
        path = SignalPath(Settings().changed(window=windows(count)), load_array(array), RATE_HZ)
        capsules = talkers(4, 0.45, array=array)[1]
        step = block_step(path, np.split(capsules, len(capsules) // BLOCK))
        for _ in range(len(capsules) // BLOCK):  # until the sources are found
            step()
        return step

    steps = {"zita": Zita(*problem(32, BLOCK)).step}
    steps |= {f"{array}, {count} focused": chain(array, count) for array in ("em32", "ambix1") for count in (1, 3)}
    us = {name: typical(times, CYCLE) for name, times in race(steps, 20 * CYCLE).items()}
    rows = {
        name: {"µs": x, "÷ zita": x / us["zita"], "% of a core": x * RATE_HZ / BLOCK / 1e4} for name, x in us.items()
    }
    print(markdown("a block of 128", rows, digits=3))


def memory(capsules, folder):
    np.save(path := str(folder / "capsules.npy"), capsules)
    rows = {}
    for name, focus in (("plain", 0), ("focused", 1)):
        script = MEMORY.format(windows=windows(3, focus), path=path)
        printed = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
        rows[name] = dict(zip(("MB after 4 s", "MB after 84 s"), map(float, printed.split()), strict=True))
    print(markdown("three windows", rows, digits=3))


def clarity():
    import matplotlib.pyplot as plt

    warnings.filterwarnings("ignore", "With a --focus-delay")
    figure, axes = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
    scenes = {"three talkers, open air": (0, 3), "one talker, room": (0.45, 1), "three talkers, room": (0.45, 3)}
    window, rows = "az=72,el=10,width=30,distance=0.25", {}
    for name, scene in scenes.items():
        sound, capsules = talkers(10, *scene)

        def clarity_db(sound=sound, capsules=capsules, **settings):
            return rooms.clarity_db(rendered(capsules, method="magls", **settings)[:, 0], sound, 4)

        rows[name] = {"plain, 40": clarity_db(window=window)}
        rows[name] |= {str(delay): clarity_db(window=window + ",focus=1", focus_delay=delay) for delay in DELAYS}
        plain_db, *focused_db = rows[name].values()
        (line,) = axes.semilogx(DELAYS, focused_db, "o-", label=name)
        axes.plot(40, plain_db, "s", color=line.get_color())
    axes.axvline(256, color="0.8", zorder=0)
    axes.set_xticks([40, *DELAYS], ["40\nplain", *map(str, DELAYS)])
    axes.minorticks_off()
    axes.set(xlabel="delay at 48 kHz, samples", ylabel="clarity, dB")
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(Path(__file__).parents[1] / "docs" / "pictures" / "clarity.png", dpi=110)
    print(markdown("clarity in dB, by delay", rows, digits=3))


def rooms_measured():
    """Three readers through a Soundfield microphone's responses. The first is pulled."""
    rows = {}
    for room, azimuths in MEASURED:
        voice, field = halls.talking(DATA, room, azimuths, 20)
        window = f"az={azimuths[0] + 2},width=30,distance=0.25,focus="
        ears = (rendered(field, array="ambix1", method="magls", window=window + focus)[:, 0] for focus in "01")
        clarities_db = (rooms.clarity_db(ear, voice, 8) for ear in ears)
        rows[f"{room}, {len(azimuths)} talking"] = dict(zip(("plain", "focus"), clarities_db, strict=True))
    print(markdown("clarity in dB, in measured rooms", rows, digits=3))


def main():
    rooms_measured()
    load()
    with tempfile.TemporaryDirectory() as folder:
        memory(talkers(4, 0.45)[1], Path(folder))
    clarity()
