"""`export ambix`: a recording as Ambisonics, with any windows' edits."""

import argparse
import dataclasses
import warnings
from pathlib import Path

from nearfield.dsp.arrays.encoder import Encoder
from nearfield.dsp.methods.ambisonics.encoding import to_ambix
from nearfield.dsp.sphere.harmonics import count
from nearfield.engine.chain.order import choose_order
from nearfield.engine.cli.commands.flags import Source, add_rows
from nearfield.engine.errors import NearfieldNote, NearfieldWarning
from nearfield.engine.files.output import audio_output
from nearfield.engine.files.sound.recordings import ArrayRecording
from nearfield.engine.offline.field_automation import field_use
from nearfield.engine.offline.focus_use import analysed_if_used
from nearfield.engine.offline.span import WHOLE, Span
from nearfield.engine.settings import PARAMETERS
from nearfield.engine.settings.array import ArraySettings
from nearfield.engine.settings.parameter import table

SUMMARY = "a recording as AmbiX (ACN, SN3D), with the windows' gains, solo and focus"
ENCODING_ROWS = ("order", "noise_gain", "fit", "fit_epsilon", "speed_of_sound")
_ROWS = (
    *table(ArraySettings),
    *ENCODING_ROWS,
    *("studio", "room_gain", "room_mute"),
    *("window", "automation", "bypass", "window_centring", "source_distance", "focus_delay", "focus_state"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="a recording, a recorder's folder or a take")
    parser.add_argument(
        "output", type=Path, nargs="?", default=Path("ambix.wav"), metavar="OUT", help="(default ambix.wav)"
    )
    add_rows(parser, "preset", *_ROWS)


def fit_encoder(recording: ArrayRecording) -> Encoder:
    settings, array = recording.settings, recording.array
    order = choose_order(dataclasses.replace(settings, method="ls"), array)
    return Encoder.fit(array, order, settings.fit_epsilon if settings.fit == "weighted" else None)


def export_ambix(output: Path, source: Source, span: Span = WHOLE) -> str:
    """Write it, aligned with the recording and just as long. Gives what was written."""
    others = {name: row.default for name, row in PARAMETERS.items() if name not in _ROWS}
    settings = dataclasses.replace(source.settings, **others)
    use = field_use(settings, source.held)
    with ArrayRecording(source.recording, settings) as recording:
        rate_hz = recording.rate_hz
        if recording.settings.head_locked:
            warnings.warn("The head-locked stereo is no part of the export.", NearfieldWarning, 1)
        if use.windows:
            warnings.warn(
                "Distance cues exist only at the ears, so the windows' distances, and the level that comes with them, "
                "are not in the export. Their gains, solo and focus are.",
                NearfieldNote,
                1,
            )
        if use.left_out:
            warnings.warn(f"The export leaves out the automation of {', '.join(use.left_out)}.", NearfieldNote, 1)
        encoder = fit_encoder(recording)
        order = encoder.order
        with (
            audio_output(output, rate_hz, count(order), len(span.frames(recording)), over_full_scale=True) as file,
            analysed_if_used(recording, source.held) as sources,
        ):
            if use.windows or use.high_pass_automated or settings.calibrations:
                from nearfield.engine.offline.ambix import EditedField  # Numba takes a while to load

                chunks = EditedField(recording, encoder, source.held, use.focus, sources).chunks()
            else:
                cut_hz = settings.high_pass_frequency * settings.high_pass
                limits = (settings.noise_gain, settings.speed_of_sound)
                chunks = to_ambix(recording.chunks(), encoder, rate_hz, *limits, cut_hz)
            for chunk in span.cut(chunks, recording):
                file.write(chunk)
    return f"order {order}, {count(order)} channels{', edited' * use.windows}"
