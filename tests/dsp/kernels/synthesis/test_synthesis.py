import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from nearfield.dsp.heads.distance import node_weights
from nearfield.dsp.methods.harmonic.filters import HarmonicFilters
from nearfield.dsp.methods.specification import HarmonicDesign
from nearfield.dsp.sphere import grids
from nearfield.dsp.sphere.geometry import pose_from_ypr
from nearfield.dsp.sphere.harmonics import harmonics, orders
from nearfield.dsp.sphere.scene import Outline, Region, Scene
from support import truth, windows

BINS, LOW_BINS = 17, 10
GRID = (grids.fibonacci(150), np.full(150, 1 / 150))
angles, distances_m = st.floats(-180, 180), st.floats(0.15, 10)
outlines = st.builds(
    Outline,
    angles,
    st.floats(-90, 90),
    st.floats(5, 360),
    st.sampled_from(["cap", "gauss"]),
    st.sampled_from([1.0, 0.3]),
)
regions = st.lists(st.builds(Region, outlines, distances_m, st.floats(0, 4)), max_size=8).map(tuple)
CROWD = tuple(Region(Outline(45 * n, 5 * n, 120, "cap"), 0.2 + n, 1.0 + n) for n in range(8))
TOUCHING = tuple(Region(Outline(a, 60, 30, "cap"), 0.3, 2.0 + a) for a in (0, 40))


def random_design(order):
    def noise(*shape):
        return np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]

    rising = np.minimum(1, (np.arange(BINS)[:, None] + 0.1) / 6) ** (np.arange(order + 1) / order * 3)
    passband = rising * np.exp(0.3j * (1 - rising))
    size, taper = (order + 1) ** 2, np.linspace(0.5, 1, 32)
    return HarmonicDesign(np.eye(size), noise(BINS, order + 1), passband, noise(4, BINS, 2, size), taper)


def dense_taps(design, order, scene, pose, grid, centring):
    """The formula as it is written, with whole matrices."""
    directions, areas = grids.gauss(2 * order)
    turn = harmonics(order, truth.head_turn(*pose).inv().apply(directions)).T * areas @ harmonics(order, directions)
    edits, n = [scene, *scene.regions], orders(order)
    heads = np.tensordot(node_weights(4, np.array([edit.distance_m for edit in edits])), design.tables, 1) @ turn
    world = background = scene.gain * heads[0]
    if scene.regions:
        shapes = [region.outline for region in scene.regions]
        changes = np.array([edit.gain * head - background for edit, head in zip(edits, heads, strict=True)][1:])
        matrices = windows.by_quadrature(order, shapes, *grid) if grid else windows.by_gaunt_sums(order, shapes)
        passband = design.passband[:LOW_BINS, None, n]
        if centring:
            matrices, probes, weights, spread = windows.centred(shapes, matrices, order, passband[:, 0])
        world = background + (changes @ matrices[:, None]).sum(axis=0)
        if centring:
            wanted = (changes[:, :LOW_BINS] * passband @ probes.T * weights[:, None, None]).sum(axis=0)
            world[:LOW_BINS] += (wanted - (world - background)[:LOW_BINS] * passband @ probes.T) @ spread
    return np.fft.irfft(world * design.radial[:, None, n], axis=0) * design.taper[:, None, None]


@settings(max_examples=40)
@given(
    order=st.sampled_from([1, 2, 4, 7, 14]),
    pose=st.tuples(angles, angles, angles),
    before=regions,
    after=regions,
    sampled=st.booleans(),
    centring=st.booleans(),
)
@example(order=14, pose=(30, 0, 0), before=CROWD, after=TOUCHING + CROWD[3:], sampled=False, centring=True)
@example(order=16, pose=(10, 90, 0), before=(), after=CROWD, sampled=False, centring=True)
@example(order=7, pose=(0, 0, 0), before=CROWD, after=CROWD[:2], sampled=False, centring=True)
@example(order=4, pose=(0, 0, 0), before=CROWD, after=CROWD[::4], sampled=False, centring=True)
def test_the_kernels_do_what_the_formula_says_whatever_came_before(order, pose, before, after, sampled, centring):
    design, grid = random_design(order), GRID if sampled else None
    filters, scene = HarmonicFilters(design, grid, centring, np.ones), Scene(1.2, 0.7, after, pose_from_ypr(*pose))
    filters.taps(Scene(3.0, 1.0, before))
    got, want = filters.taps(scene), dense_taps(design, order, scene, pose, grid, centring)
    # A silent window over nearly everything leaves little but float32's rounding of the background.
    floor = 0.01 * dense_taps(design, order, scene._replace(regions=()), pose, grid, centring)
    assert truth.ratio_db(got[..., : want.shape[-1]] - want, np.hypot(want, floor)) < -80
    assert np.array_equal(
        got, HarmonicFilters(design, grid, centring, np.ones).taps(scene)
    )  # or a take would not replay
