from dataclasses import replace

import numpy as np
import pytest

from fadecast.tasks.prognosis.learning.feature_matrix import FeatureExtractor
from support.fade_tracks import living, whole_life


def test_a_row_knows_nothing_after_its_age():
    track = whole_life(300)
    track = replace(track, features={"resistance": np.where(track.cycle % 7 == 0, track.soh**2, np.nan)})
    extractor, ages = FeatureExtractor.for_cells([track]), np.array([1, 2, 3, 4, 7, 12, 13, 24, 45, 46, 47, 150, 299])
    alone = extractor.now([track.until(age) for age in ages]).values
    np.testing.assert_allclose(extractor.at([track], [ages]).values, alone, atol=1e-6)


def test_relative_columns_ignore_the_pace_of_ageing():
    quick, slow = (FeatureExtractor().now([whole_life(life, noise=0).until(0.6 * life)]) for life in (2000, 6000))
    relative = slice(quick.relative_columns)
    assert quick.values[0, relative] == pytest.approx(slow.values[0, relative], abs=0.03)


def test_a_straight_fade_gives_its_known_rate_despite_dips():
    soh = 1 - 1e-4 * np.arange(1000)
    soh[::50] -= 0.05
    row = FeatureExtractor().now([living(soh)])
    margin, fallen = soh[-1] - 0.8, 0.1
    assert np.exp(row.values[0, 0]) == pytest.approx(margin, rel=0.01)
    assert row.fade[0] == pytest.approx(np.arcsinh(fallen / margin / 0.03), rel=0.01)


def test_attributes_become_columns_but_a_serial_number_does_not():
    metadata = [{"maker": "ab"[n % 2], "serial": f"s{n}", "celsius": 25.0 + n} for n in range(4)]
    tracks = [replace(whole_life(100 + n), attributes=attributes) for n, attributes in enumerate(metadata)]
    row = FeatureExtractor.for_cells(tracks).now(tracks[1:2])
    assert row.values[0, row.health_columns :].tolist() == [26, 0, 1]
