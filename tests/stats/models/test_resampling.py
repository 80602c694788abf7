from collections import Counter

import numpy as np
import pytest

from belib.stats.models.moments import Moments
from belib.stats.models.patterns import Pattern, Subjects, pattern_stats, summarise
from belib.stats.models.sampling import bootstrap
from tests.stats.models.random_studies import random_frame, subjects_in


def subjects_of(**options):
    return subjects_in(random_frame("TRTR/RTRT", 1, **options))


def test_each_sequence_of_each_group_keeps_its_size_while_its_patterns_vary():
    subjects = subjects_of(groups=2)
    (stats,) = bootstrap(subjects, 200, rng=1)
    spare = Counter()
    for block in stats:
        spare[block.pattern.group, block.pattern.sequence] += block.count - len(
            subjects[block.pattern].names
        )
        absent = np.broadcast_to(block.count == 0, 200)
        assert not block.mean[absent].any()
        assert not block.scatter[absent].any()
    assert len(spare) == 4
    assert not np.any(list(spare.values()))
    assert any((block.count == 0).any() for block in stats)


def test_a_resample_has_the_statistics_of_the_subjects_drawn():
    pattern, values = Pattern("TR", (0, 1)), np.random.default_rng(2).normal(5, size=(7, 2))
    ((block,),) = bootstrap({pattern: Subjects((), values)}, 50, rng=3)
    plain = summarise(pattern, values[np.random.default_rng(3).integers(7, size=(50, 7))])
    assert block.mean == pytest.approx(plain.mean)
    assert block.scatter == pytest.approx(plain.scatter)


def test_the_spread_of_the_resamples_is_the_standard_error():
    subjects = subjects_of(n=200)
    estimates = np.concatenate(
        [Moments(s).delta.estimate for s in bootstrap(subjects, 3000, rng=4)]
    )
    assert estimates.std() == pytest.approx(Moments(pattern_stats(subjects)).delta.se[0], rel=0.05)


def test_chunks_are_bounded_and_add_up(monkeypatch):
    monkeypatch.setattr("belib.stats.models.sampling._CHUNK_DRAWS", 24 * 40)
    assert [len(s[0].mean) for s in bootstrap(subjects_of(missing=0), 100, rng=5)] == [40, 40, 20]
