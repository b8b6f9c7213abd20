"""The choice of radiance pixels and channels, by Kertész, section 7.4."""

import numpy as np
import pytest

from obstream.config import load_settings
from obstream.errors import ObstreamError
from obstream.handlers.cutoff.steps import choose_reports
from obstream.model.batch import Batch
from obstream.model.codes import CodeType
from obstream.model.flags import Status
from obstream.model.partition import CmaPartition, Segment
from obstream.model.reasons import DatumReason
from tests.handlers.cutoff.screening.scene import PRODUCT, scene
from tests.support.grib import field, saved
from tests.support.radiances import mhs_scan, reports_in
from tests.support.reports import run

LAND, SEA, COAST, SSMI_SEA = 0, 1, 2, 5


def pixels(km, active, **columns):
    """Pixels along a meridian, the first nearest in time. Each has a row in `active`."""
    count, channels = np.shape(active)
    data = {
        "level": np.tile(np.arange(channels) + 1.0, count),
        "status": np.where(np.ravel(active), Status.ACTIVE, Status.REJECTED),
    }
    latitude = np.array(km) / 111.195
    batch = scene(
        CodeType.RADIANCE, np.arange(count) / 60, latitude, 0, data, count=channels, **columns
    )
    batch.reports.sensor[:] = b"amsua"
    return batch


def thinned(batch, keys, *overrides):
    rule = f"thinning.groups.{batch.reports.group()}={{distance_km=100,{keys}}}"
    partition = CmaPartition.of([Segment(batch)])
    choose_reports(partition, PRODUCT.cycle_s, load_settings(None, [rule, *overrides]))
    return partition.take(np.argsort(partition.reports.subset))


def in_use(batch: Batch):
    """Return the pixel and the channel of each active datum."""
    at = batch.data.status == Status.ACTIVE
    pixel = batch.spread(batch.reports.subset)[at].tolist()
    return set(zip(pixel, batch.data.level[at].tolist(), strict=True))


@pytest.mark.parametrize("by_channel", ["false", "true"])
@pytest.mark.parametrize(
    ("prefer", "surface", "cloud", "winner"),
    [
        ([], [LAND, COAST, SEA], np.nan, 0),
        (["sea"], [LAND, COAST, SEA], np.nan, 2),
        (["sea"], [LAND, COAST, SSMI_SEA], np.nan, 2),
        (["sea"], [LAND, np.nan, LAND], np.nan, 1),
        (["clear"], SEA, [np.nan, 80, 0], 2),
        (["sea", "clear"], [LAND, SEA, SEA], [0, 90, 40], 2),
        (["clear", "sea"], [SEA, LAND, SEA], [40, 0, 90], 1),
    ],
)
def test_sea_comes_before_land_and_clear_before_cloudy(prefer, surface, cloud, winner, by_channel):
    batch = pixels([0, 10, 20], [[1]] * 3, surface_type=surface, cloud_cover=cloud)
    assert in_use(thinned(batch, f"prefer={prefer},by_channel={by_channel}")) == {(winner, 1)}


def test_a_channel_that_the_winner_lacks_comes_from_its_neighbour():
    batch = pixels([0, 10, 20, 150], [[1, 0], [1, 1], [1, 1], [1, 1]])
    assert in_use(thinned(batch, "by_channel=false")) == {(0, 1), (3, 1), (3, 2)}
    after = thinned(batch, "by_channel=true")
    assert in_use(after) == {(0, 1), (1, 2), (3, 1), (3, 2)}
    assert after.reports.status.tolist() == [1, 1, 4, 1]
    assert np.flatnonzero(after.data.events_2 & DatumReason.THINNED).tolist() == [2]
    dropped = thinned(batch, "by_channel=true", "thinning.drop=true")
    assert dropped.reports.subset.tolist() == [0, 1, 3]


def test_pixels_without_active_channels_are_thinned_and_displace_none():
    after = thinned(pixels([0, 10, 300, 310], [[0], [1], [0], [0]]), "by_channel=true")
    assert after.reports.status.tolist() == [4, 1, 1, 4]
    assert thinned(pixels([0, 10], [[0], [0]]), "by_channel=true").reports.status.tolist() == [1, 4]


def test_each_channel_is_thinned_in_two_steps_as_if_it_were_alone():
    random = np.random.default_rng(7)
    km, active = random.uniform(0, 2000, 200), random.random((200, 5)) < 0.6
    expected = set()
    for channel in range(5):
        left = np.flatnonzero(active[:, channel])
        for distance in (40, 100):
            kept = []
            for pixel in left:
                if all(abs(km[pixel] - km[other]) >= distance for other in kept):
                    kept.append(pixel)
            left = kept
        expected |= {(pixel, channel + 1) for pixel in left}
    assert in_use(thinned(pixels(km, active), "min_distance_km=40,by_channel=true")) == expected


def test_a_group_without_channels_is_refused():
    with pytest.raises(ObstreamError, match="only a radiance sensor has channels"):
        load_settings(None, ["thinning.groups.amv={distance_km=100,by_channel=true}"])


def test_the_product_holds_the_channels_that_thinning_left(tmp_path):
    scan = mhs_scan(np.array([[250, 251, 252, 253, np.nan], [250, 251, 252, np.nan, 254]]))
    rule = "thinning.groups.mhs={distance_km=100,by_channel=true}"
    replayed = run(tmp_path, [scan], 'output.formats=["ecma","feedback"]', rule)
    statuses = sorted(r.values(119, 5) for r in reports_in(replayed, "mhs"))
    assert statuses == [[1, 1, 1, 1], [4, 4, 4, 1]]


@pytest.mark.parametrize("by_channel", ["false", "true"])
@pytest.mark.parametrize("sea_at", [0, 1, 2])
def test_the_models_mask_serves_where_the_message_names_no_surface(tmp_path, by_channel, sea_at):
    mask = field("lsm", lambda _, east: np.abs(east - 10 - 5 * sea_at) > 2)
    scan = mhs_scan(np.full((3, 5), 250.0), latitude=50.0, longitude=[10.0, 15.0, 20.0])
    rule = f'thinning.groups.mhs={{distance_km=900,prefer=["sea"],by_channel={by_channel}}}'
    background = saved(tmp_path / "fg", mask, field("t", 250.0, 500))
    kept = [r for r in reports_in(run(tmp_path, [scan], rule, background), "mhs") if r.status == 1]
    assert [round(np.degrees(r.header[38])) for r in kept] == [10 + 5 * sea_at]
