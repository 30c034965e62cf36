"""Compiling borrows Python's setting for garbage collection."""

import gc

import pytest

import tpcc
from tpcc.kernel.request import Request
from tpcc.pipeline import translate


def test_compiling_leaves_the_garbage_collector_as_it_was():
    before = gc.get_threshold()
    translate(Request("F(2)"))
    with pytest.raises(tpcc.Error):
        translate(Request("F(0)"))
    assert gc.get_threshold() == before
