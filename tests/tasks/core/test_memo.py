import weakref

import numpy as np

from fadecast import Track
from fadecast.tasks.core.memo import kept_with_first_argument


def test_a_result_lasts_as_long_as_its_track_and_leaves_no_mark_on_it():
    scaled = kept_with_first_argument(lambda track, factor: track.soh * factor)
    track, twin = (Track("a", np.arange(3), np.full(3, soh), 0.8) for soh in (1.0, 0.5))
    fields = set(vars(track))
    assert scaled(track, 2) is scaled(track, 2)
    assert [scaled(track, 2)[0], scaled(track, 3)[0], scaled(twin, 2)[0]] == [2, 3, 1]
    assert set(vars(track)) == fields
    result = weakref.ref(scaled(track, 2))
    del track
    assert result() is None
