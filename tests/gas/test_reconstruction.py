import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.gas.samples import PITCH, hits_of, sample_of, with_more
from trackfit.data.hits import Hits
from trackfit.gas import reconstruction
from trackfit.gas.reconstruction import STATUSES, Pixel, find_sensor, reconstruct


def event(x, y):
    table = {"track": np.zeros(len(x)), "x": np.floor(x), "y": np.floor(y)}
    return reconstruct(Hits(table, PITCH), reconstruction.Sensor((), {}))


@pytest.mark.parametrize("angle", [0.0, 30.0, 60.0, 135.0])
@pytest.mark.parametrize("diffusion", [0.5, 6.0])
def test_the_diffusion_and_the_path_at_any_angle(angle, diffusion):
    single = (1.0,)  # a cluster saturates the pixels of so narrow a track
    pieces = sample_of(60, sizes=single, rows=1000, angle=angle, diffusion=diffusion).pieces
    nearest = np.abs([np.cos(np.radians(angle)), np.sin(np.radians(angle))]).max()
    assert np.median(pieces.sigma) == pytest.approx(diffusion, rel=0.05)
    assert np.median(pieces.path) == pytest.approx(1 / nearest, rel=0.01)


def test_a_dip_lengthens_the_path():
    hits = Hits(hits_of(2).columns(), PITCH, dip=[0, 60])
    pieces = reconstruct(hits).pieces
    assert pieces.path == pytest.approx(1.0 + pieces.track, rel=1e-3)


def test_pieces_follow_a_bend_and_stay_on_their_chips():
    bent = sample_of(60, columns=1800, rows=600, radius=5000.0)
    assert np.median(bent.pieces.sigma) == pytest.approx(3, rel=0.06)
    pieces = sample_of(chips=(256, 40)).pieces
    assert set(pieces.chip) == {0, 1, 2, 3}
    assert (pieces.start > 296 * pieces.chip).all()
    assert (pieces.start + pieces.columns < 296 * pieces.chip + 256).all()


def test_hot_pixels_are_named_even_if_they_touch():
    tracks = np.repeat(np.arange(0, 300, 3), 2)
    found = reconstruct(with_more(hits_of(), tracks, np.tile([500, 501], 100), 128))
    assert found.sensor.hot_pixels == (Pixel("", 500, 128), Pixel("", 501, 128))
    assert 200 <= found.set_aside()["hits in hot pixels"] < 205
    assert not sample_of().sensor.hot_pixels


def test_a_narrow_beam_is_not_hot():
    x = np.random.default_rng(1).integers(256, size=40_000)
    assert not find_sensor(
        Hits({"track": np.arange(len(x)) // 40, "x": x, "y": 0 * x}, 1)
    ).hot_pixels


def test_a_delta_ray_does_not_tilt_the_axis_or_count_as_noise():
    rng = np.random.default_rng(1)
    ray = rng.uniform(0, 80, 400)
    x = np.append(rng.uniform(0, 256, 100), 220 + ray / 4 + rng.normal(0, 3, 400))
    found = event(x, np.append(np.zeros(100), ray) + rng.normal(100, 3, 500))
    assert abs(found.pieces.slope[0]) < 0.02
    assert found.pieces.sigma[0] == pytest.approx(3, rel=0.25)
    assert found.set_aside()["stray hits"] > 280
    assert found.pieces.noise_hits[0] == 1


def test_noise_is_measured_and_does_not_widen_the_track():
    found = sample_of(noise=3e-4)
    assert found.noise == pytest.approx(3e-4, rel=0.07)
    assert np.median(found.pieces.sigma) == pytest.approx(3, rel=0.04)
    assert sample_of().noise < 1e-6


@pytest.mark.parametrize(
    ("rows", "status"),
    [
        (lambda x, side: 0.3 * x, "ok"),
        (lambda x, side: 10 * side, "not one track"),
        (lambda x, side: 60 * (np.arange(len(x)) % 3 == 0), "not one track"),
        (lambda x, side: 0.2 * (x - 128) * side, "not one track"),
        (lambda x, side: 0.5 * np.abs(x - 128), "not one track"),
    ],
    ids=["one", "close pair", "distant pair", "crossing", "kink"],
)
def test_events_that_are_not_one_track(rows, status):
    rng = np.random.default_rng(1)
    statuses = []
    for _ in range(20):
        x = rng.uniform(0, 256, 150)
        y = rows(x, rng.choice([-1, 1], 150)) + rng.normal(0, 2, 150)
        statuses.append(STATUSES[event(x, y).status[0]])
    assert statuses.count(status) >= 18


@pytest.mark.parametrize("noise", [0.0, 1e-4])
def test_a_chip_that_is_only_clipped_neither_condemns_a_track_nor_gives_a_piece(noise):
    found = sample_of(columns=2 * 296 + 42, chips=(256, 40), diffusion=9.0, noise=noise)
    assert np.count_nonzero(found.status) <= 3
    assert np.count_nonzero(found.pieces.chip == 2) <= 3


def test_two_tracks_on_one_chip_condemn_the_whole_event():
    x = np.arange(0, 512, 2)
    y = np.random.default_rng(1).normal(100, 3, len(x)) + 60 * ((x >= 256) & (x % 4 == 0))
    hits = Hits({"track": 0 * x, "x": x, "y": y.astype(int), "chip": x // 256}, PITCH)
    assert STATUSES[reconstruct(hits).status[0]] == "not one track"


def test_a_dense_track_is_one_track():
    assert not sample_of(10, g=1500.0, columns=256).status.any()


def test_a_blob_and_a_few_hits_are_counted_and_have_no_pieces():
    blob = np.floor(np.random.default_rng(1).normal(100, 5, (2, 200)))
    hits = with_more(with_more(hits_of(2), 7, *blob), 8, [1, 50, 90], 4)
    found = reconstruct(hits)
    assert [STATUSES[status] for status in found.status[2:]] == ["not one track", "too few hits"]
    assert found.set_aside()["not one track"] == found.set_aside()["too few hits"] == 1
    assert set(found.pieces.track) == {0, 1}


def test_the_window_avoids_the_end_hits_and_noise_beyond_them():
    rng = np.random.default_rng(1)
    x = np.append(np.linspace(100, 250, 40), 330)
    pieces = event(x, np.append(rng.normal(50, 3, 40), 50)).pieces
    assert 104 < pieces.start[0] < 110
    assert 240 < pieces.start[0] + pieces.columns[0] < 247


def test_the_window_avoids_the_side_through_which_a_track_leaves():
    pieces = sample_of(200, columns=1000, rows=100, angle=10.0, diffusion=6.0).pieces
    ends = pieces.intercept + pieces.slope * np.array([pieces.start, pieces.start + pieces.columns])
    assert (np.abs(ends - 49.5) < 50.5 - 2 * pieces.sigma).all()


def test_chunks_give_the_pieces_of_the_whole():
    whole = sample_of(hot_pixels=3, noise=1e-4, chips=(256, 40), angle=(-10.0, 10.0))
    assert whole.sensor.hot_pixels
    parts = [reconstruct(whole.hits[i : i + 100], whole.sensor) for i in (0, 100, 200)]
    assert np.array_equal(np.concatenate([part.roles for part in parts]), whole.roles)
    for field in ("start", "columns", "sigma"):
        joined = np.concatenate([getattr(part.pieces, field) for part in parts])
        assert np.array_equal(joined, getattr(whole.pieces, field))


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.integers(0, 2**32), st.integers(1, 200), *[st.sampled_from([1, 2, 9, 300, 5000])] * 2)
def test_any_hits_give_sound_pieces(seed, count, width, height):
    rng = np.random.default_rng(seed)
    track, x, y = rng.integers((2, width, height), size=(count, 3)).T
    found = reconstruct(Hits({"track": track, "x": x - 7, "y": y}, 1))
    pieces = found.pieces
    assert all(np.isfinite(field).all() for field in pieces)
    assert (pieces.columns > 0).all()
    assert (np.diff(pieces.begin) >= pieces.columns[:-1]).all()
    assert (np.diff(found.line) >= 0).all()
    assert set(pieces.track) == set(np.flatnonzero(found.status == reconstruction.OK))


def test_a_pixel_that_is_only_more_efficient_is_not_hot():
    x, y = np.append(np.tile(np.divmod(np.arange(25), 5), 1000), np.full((2, 500), 2), axis=1)
    assert not find_sensor(Hits({"track": np.arange(len(x)), "x": x, "y": y}, 1)).hot_pixels


def test_a_track_without_diffusion_is_one_track():
    assert not sample_of(20, g=100.0, diffusion=0.0, angle=0.5).status.any()


def test_a_piece_far_wider_than_the_others_is_left_out():
    x = np.arange(0, 1500, 3)
    pieces = event(x, np.random.default_rng(1).normal(0, np.where(x // 300 == 2, 20, 3))).pieces
    assert ((pieces.start + pieces.columns // 2) // 300).tolist() == [0, 1, 3, 4]


def test_a_track_beyond_the_known_borders_keeps_its_window():
    small = reconstruction.Sensor((), {"": (0, 200, 999, 255)})
    assert not reconstruct(hits_of(10), small).status.any()
