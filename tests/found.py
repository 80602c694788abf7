"""Tests know a finding by its code, so that its wording is free to change."""

from contextlib import contextmanager

import pytest

import belib


def codes(findings):
    """The code of each finding, in order."""
    return [finding.code for finding in findings]


def the(code, findings):
    """The one finding that has this code."""
    found = [finding for finding in findings if finding.code == code]
    assert len(found) == 1, f"{len(found)} of {code} in {codes(findings)}"
    return found[0]


@contextmanager
def refused(code, match=None):
    """The block must raise a ``DataError`` of this kind, whose message holds ``match``."""
    with pytest.raises(belib.DataError, match=match) as caught:
        yield caught
    assert caught.value.code == code, caught.value
