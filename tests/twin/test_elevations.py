"""A twin reaches the same state from elevations as from the equivalent depths."""

from dataclasses import replace

import pytest

from pyctl import InputError, Log, Twin
from pyctl.twin import inputs
from pyctl.twin.service.messages import Measurement
from tests.support import channel


def with_beds():
    study = channel(2)
    pools = [replace(p, bed_level=bed) for p, bed in zip(study.pools, (100, 99), strict=True)]
    return replace(study, pools=pools)


@pytest.mark.parametrize(
    "measurements",
    [
        [{"time": 600, "elevations": {2: 100.5}}],
        [{"time": 600, "elevations": [None, 100.5], "levels": {2: 1.5}}],
        [
            Measurement.model_validate_json(
                '{"time": 600, "elevations": {"2": 100.5}}'
            ).twin_arguments()
        ],
        Log(time=[0, 600], elevations={2: [float("nan"), 100.5]}),
        Log(time=[0, 600], levels={2: [float("nan"), 100.5]}),
    ],
)
def test_an_elevation_is_stored_as_a_depth(measurements):
    batch = inputs.parse_measurements(with_beds(), measurements)
    assert (max(batch.times), batch.readings) == (600, [(600, "level_2", 1.5)])


def test_what_cannot_be_an_elevation_or_a_depth_is_named():
    measurements = [{"time": 0, "elevations": {1: 1.5}, "levels": {2: 100.5}}]
    batch = inputs.parse_measurements(with_beds(), measurements)
    assert (batch.readings, batch.notes) == (
        [],
        [
            "elevation_1 cannot be 1.5, in SI units, as the bed is at 100 m",
            "level_2 cannot be 100.5, in SI units; a level is a depth, so give it in elevations",
        ],
    )
    with pytest.raises(InputError, match="pool table needs upstream_bed_level"):
        inputs.parse_measurements(channel(2), measurements)
    with pytest.raises(InputError, match=r"is a depth of 1\.500 m, but level_2 is 1\.2 m"):
        inputs.parse_measurements(
            with_beds(), [{"time": 0, "elevations": {2: 100.5}, "levels": {2: 1.2}}]
        )


@pytest.mark.slow
def test_the_state_gives_elevations_where_they_are_known():
    with Twin(with_beds()) as by_elevation, Twin(channel(2)) as by_depth:
        by_elevation.measure([{"time": 600, "elevations": [101.5625, 100.5]}])
        by_depth.measure([{"time": 600, "levels": [1.5625, 1.5]}])
        first, second = by_depth.state.levels
        assert by_elevation.state.elevations == pytest.approx([100 + first, 99 + second], abs=1e-9)
        assert by_depth.state.elevations is None
