"""Sums of complex products on parts of vectors: the inner loop of every partitioned convolution.

The four real products are summed apart, so that no multiply-add waits for another.
"""

from nearfield.dsp.kernels.primitives.jit import kernel
from nearfield.dsp.kernels.primitives.memory import Floats
from nearfield.dsp.kernels.primitives.simd import LANES, Part, load_part, splat_part

Products = tuple[Part, Part, Part, Part]


@kernel
def no_products() -> Products:
    zero = splat_part(0.0)
    return zero, zero, zero, zero


@kernel
def add_product(sums: Products, real: Part, imag: Part, filters: Floats, at: int) -> Products:
    """sums + (real + j imag) h, where h's real part lies at filters[at] and its imaginary part a vector on."""
    hr, hi = load_part(filters, at), load_part(filters, at + LANES)
    return sums[0] + real * hr, sums[1] + imag * hi, sums[2] + real * hi, sums[3] + imag * hr


@kernel
def real_sum(sums: Products) -> Part:
    return sums[0] - sums[1]


@kernel
def imag_sum(sums: Products) -> Part:
    return sums[2] + sums[3]
