"""A recording's analysis for `--studio`: the stored one if it still holds, or else a new one, which is then stored."""

import contextlib
import errno
import hashlib
import os
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from nearfield.dsp.arrays.array import AMBISONIC_KINDS
from nearfield.dsp.studio.analysis import find_paths, separate_chunks
from nearfield.dsp.studio.array_model import ArrayModel
from nearfield.dsp.studio.chunks import Separated, lay_out
from nearfield.dsp.studio.localisation import Localiser
from nearfield.dsp.studio.sources import Sources, add_powers
from nearfield.dsp.studio.stft import Stft
from nearfield.engine.errors import NearfieldError, NearfieldNote, Stopped
from nearfield.engine.files.cache import cache_folder, digest
from nearfield.engine.files.projects.analysis import SUFFIX, AnalysisFile, read_about, write_analysis
from nearfield.engine.files.sound.recordings import ArrayRecording

_METHOD = 6  # raise it whenever the analysis or its file changes, so that stored ones are made again
_FIRST_PASS = 0.15  # of the time
_MOST_THREADS = 4  # a chunk has no more bands that take long
_ONE_AT_A_TIME = threading.Lock()  # each uses every core, and much memory

Notify = Callable[[str], None]


def _note(text: str) -> None:
    warnings.warn(text, NearfieldNote, 1)


@contextlib.contextmanager
def analysed(
    recording: ArrayRecording,
    *,
    progress: Callable[[float], None] | None = None,
    stop: threading.Event | None = None,
    notify: Notify = _note,
    in_background: bool = False,
) -> Iterator[Sources]:
    """Without `progress`, which is told the share done, it shows a bar. Once `stop` is set, it raises Stopped.

    `in_background`, it leaves a core to the sound that is playing.
    """
    job = _Job(recording, stop or threading.Event(), notify)
    with _ONE_AT_A_TIME:
        if not (file := job.stored()):
            with contextlib.nullcontext(progress) if progress else _bar(recording.path) as report:
                file = job.run(report, in_background)
    with contextlib.closing(file):
        yield Sources(job.model, job.stft, file.paths, file.powers, job.chunks, file.chunk)


@contextlib.contextmanager
def _bar(path: Path) -> Iterator[Callable[[float], None]]:
    layout = "{desc}: {percentage:3.0f}% |{bar}| {remaining}"
    with tqdm(total=1, desc=f"Analysing {path.name}", bar_format=layout, leave=False, disable=None) as bar:

        def show(share: float) -> None:
            bar.update(min(share, 1 - 1e-6) - bar.n)

        yield show


class _Job:
    def __init__(self, recording: ArrayRecording, stop: threading.Event, notify: Notify) -> None:
        self._recording, self._stop, self._notify = recording, stop, notify
        array, settings = recording.array, recording.settings
        # An Ambisonic channel is the same at any distance and speed.
        self._medium = (
            (1.0, 1.0) if array.kind in AMBISONIC_KINDS else (settings.speed_of_sound, settings.source_distance)
        )
        self.stft = Stft.at(recording.rate_hz)
        self.model = ArrayModel(array, self.stft.freqs_hz, *self._medium)
        self._samples = recording.stated_frames
        self.chunks = lay_out(self._samples, array.channels, self.stft)
        self._files = [info.path for part in recording.file_set.parts for info in part]
        self._about = {
            "settings": digest([_METHOD, array, recording.channel_map, self._medium]),
            "stamps": digest(
                [(s.st_size, s.st_mtime_ns, s.st_ctime_ns, s.st_ino) for s in map(Path.stat, self._files)]
            ),
        }
        whole = Path(os.path.abspath(recording.path))  # noqa: PTH100 - a link keeps its own name and place
        self._beside = whole.with_name(whole.name + SUFFIX)
        self._in_cache = cache_folder() / f"{whole.name[:100]}.{digest(str(whole))[:8]}{SUFFIX}"

    def stored(self) -> AnalysisFile | None:
        """Files that have not been touched need not be read to know that they are the same."""
        for path in (self._beside, self._in_cache):
            about = read_about(path)
            if about.get("settings") == self._about["settings"] and (
                about.get("stamps") == self._about["stamps"] or about.get("content") == self._content()
            ):
                with contextlib.suppress(NearfieldError):
                    return AnalysisFile(path)
        return None

    def run(self, progress: Callable[[float], None], in_background: bool) -> AnalysisFile:
        recording, path = self._recording, self._place()
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        threads = max(1, min(_MOST_THREADS, cores - in_background))
        with ThreadPoolExecutor(threads, "studio") as pool:

            def each(function: Callable[..., Any], *arguments: Iterable[Any]) -> list[Any]:
                def unless_stopped(*values: Any) -> Any:
                    self._check()
                    return function(*values)

                return list(pool.map(unless_stopped, *arguments))

            def counted(results: Iterable[Separated | None]) -> Iterator[Separated | None]:
                for number, (chunk, result) in enumerate(zip(self.chunks, results, strict=True), 1):
                    if result:
                        add_powers(powers, paths, chunk, self.stft, result.stems)
                    progress(_FIRST_PASS + (1 - _FIRST_PASS) * number / len(self.chunks))
                    yield result

            progress(0.0)
            about = self._about | {"content": self._content()}
            localiser = Localiser(recording.array, recording.rate_hz, *self._medium)
            with contextlib.closing(recording.chunks()) as pieces:
                paths = find_paths(pieces, self._samples, localiser, each, lambda share: progress(_FIRST_PASS * share))
            with contextlib.closing(recording.chunks()) as pieces:
                results = separate_chunks(pieces, paths, self.chunks, self.model, self.stft, each)
                powers = np.zeros(paths.heard.shape)
                try:
                    write_analysis(path, about, paths, counted(results), powers)
                except OSError as error:
                    if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                        raise
                    megabytes = 4e-6 * self._samples * len(paths.directions) * (1 + recording.array.channels / 16)
                    raise NearfieldError(
                        f"There is no room for {path.name}, which needs about {megabytes:.0f} MB. Nothing was changed. "
                        "Free some space, or move the recording to another disk."
                    ) from None
        return AnalysisFile(path)

    def _place(self) -> Path:
        """Beside the recording, or in the cache if its folder cannot be written."""
        if os.access(self._beside.parent, os.W_OK):
            if self._beside.exists():
                self._notify(f"{self._beside.name} is damaged or out of date, so it is made again.")
            return self._beside
        with contextlib.suppress(OSError):
            self._in_cache.parent.mkdir(parents=True, exist_ok=True)
        if not os.access(self._in_cache.parent, os.W_OK):
            raise NearfieldError(
                "Neither the recording's folder nor the cache can be written, so the analysis cannot be kept. "
                "Copy the recording to a folder that can be written, or name one in NEARFIELD_CACHE."
            )
        self._notify("The recording's folder cannot be written, so the analysis is kept in nearfield's cache.")
        return self._in_cache

    def _content(self) -> str:
        content = hashlib.sha256()
        for path in self._files:
            with path.open("rb") as file:
                while block := file.read(1 << 22):
                    self._check()
                    content.update(block)
        return content.hexdigest()

    def _check(self) -> None:
        if self._stop.is_set():
            raise Stopped
