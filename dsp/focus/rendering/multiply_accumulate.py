"""On the audio thread: the partitioned products that take the channels to each window's source.

Sums are (bin, part, lane). A window's new filter adds to its own lane, and its old one MAX_WINDOWS lanes further on.
"""

from nearfield.dsp.focus.triple_buffer import Buffers, filter_address, filter_set
from nearfield.dsp.kernels.primitives.fixed_point import prefetch, words
from nearfield.dsp.kernels.primitives.jit import c_function, kernel
from nearfield.dsp.kernels.primitives.memory import Floats, Integers, floats, shifted
from nearfield.dsp.kernels.primitives.products import add_product, imag_sum, no_products, real_sum
from nearfield.dsp.kernels.primitives.simd import LANES, PART_LANES, load_part, total
from nearfield.dsp.kernels.stream.convolver import History
from nearfield.dsp.sphere.scene import MAX_WINDOWS

_AHEAD_WORDS = 512


@kernel
def list_filters(buffers: Buffers, sets: tuple[int, int], wanted: int, terms: Integers) -> int:
    """Fill terms (term, 3) with the `early` filters of each window with a bit in `wanted`. Counts them.

    A term is a filter's address, its window, and bits for the sets that have it: 1 for the new, and 2 for the old.
    """
    count = 0
    for number in range(MAX_WINDOWS):
        for side in range(2):
            own = filter_set(buffers, sets[side], number)
            if not (own.active and wanted >> number & 1):
                continue
            address = filter_address(buffers.early, buffers.early_bytes, own.early, number)
            if not count or terms[3 * count - 3] != address:  # a filter that both sets share is worked out once
                terms[3 * count], terms[3 * count + 1], terms[3 * count + 2] = address, number, 0
                count += 1
            terms[3 * count - 1] |= 1 << side
    return count


@kernel
def _add_lanes(term: Integers, real: float, imag: float, sums: Floats) -> None:
    out = shifted(sums, term[1])
    if term[2] & 1:
        out[0], out[LANES] = out[0] + real, out[LANES] + imag
    if term[2] & 2:
        out[MAX_WINDOWS], out[LANES + MAX_WINDOWS] = out[MAX_WINDOWS] + real, out[LANES + MAX_WINDOWS] + imag


@c_function
def add_early(history: History, first: int, end: int, terms: Integers, count: int, sums: Floats) -> None:
    """Σ input × filter over the partitions from `first` up to `end`."""
    width, channels = 2 * history.lanes, history.channels
    ring, start = history.partitions * width, (history.slot + first) % history.partitions * width
    for index in range(history.block + 1):
        spectra = shifted(floats(history.spectra), index * ring)
        for term in range(count):
            taps, at = floats(terms[3 * term]), start
            products = no_products()
            for tap in range(index * ring + first * width, index * ring + end * width, 2 * LANES):
                prefetch(words(taps), tap + _AHEAD_WORDS)
                prefetch(words(taps), tap + LANES + _AHEAD_WORDS)
                for lane in range(0, LANES, PART_LANES):
                    if lane < channels:
                        real, imag = load_part(spectra, at + lane), load_part(spectra, at + LANES + lane)
                        products = add_product(products, real, imag, taps, tap + lane)
                at = 0 if at + 2 * LANES == ring else at + 2 * LANES
            out = shifted(sums, 2 * index * LANES)
            _add_lanes(shifted(terms, 3 * term), total(real_sum(products)), total(imag_sum(products)), out)
