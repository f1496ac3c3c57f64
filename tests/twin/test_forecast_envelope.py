"""A twin's gains hold in its scenario's envelope, and a forecast says when it leaves that."""

from dataclasses import replace

import numpy as np
import pytest

import pyctl
from tests.support import crisis

DAY = 86400


@pytest.mark.slow
def test_a_forecast_of_a_deep_drawdown_settles():
    with pyctl.Twin(replace(crisis("drawdown10"), band=0.3)) as twin:
        forecast = twin.forecast(8 * DAY)
        assert (forecast.band, twin.forecast(60, band=0.1).band) == (0.3, 0.1)
    assert np.ptp(forecast.levels[-1440:], axis=0).max() < 0.001
    assert forecast.notes == ()


def test_a_what_if_beyond_the_envelope_is_warned_of():
    study = replace(crisis("drawdown10"), duration=3600)
    usual, short = study.flows.supply[:2]
    with pyctl.Twin(study) as twin:
        assert twin.forecast(DAY, supply=usual).notes == ()
        plan = [{"time": 25 * 3600, "supply": usual}]
        (note,) = twin.forecast(2 * DAY, supply=short, plan=plan).notes
    assert note.grade == "bad" and "In this forecast the loop is unstable at" in note.text
