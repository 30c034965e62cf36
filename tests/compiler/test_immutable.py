"""The compiler's immutable classes are built as dataclasses are."""

from dataclasses import field, replace

import pytest

from tpcc.immutable import immutable, value_class


@value_class
class Base:
    note: str = field(default="", kw_only=True, compare=False)


@value_class
class Sample(Base):
    size: int
    sign: int = -1
    parts: list[int] = field(default_factory=list, compare=False)

    def __post_init__(self):
        if self.size < 0:
            raise ValueError("negative")


def test_fields_take_arguments_and_defaults():
    assert vars(Sample(4, note="a")) == {"note": "a", "size": 4, "sign": -1, "parts": []}
    assert vars(replace(Sample(4, 1, [2]), size=8)) == {"note": "", "size": 8, "sign": 1, "parts": [2]}
    assert Sample(4).parts is not Sample(4).parts
    assert vars(Base()) == {"note": ""}


@pytest.mark.parametrize("arguments", [(), (4, 1, [], "a note is a keyword")])
def test_wrong_arguments_are_refused(arguments):
    with pytest.raises(TypeError):
        Sample(*arguments)


def test_post_init_runs():
    with pytest.raises(ValueError, match="negative"):
        Sample(-1)


def test_equality_is_by_class_and_compared_fields():
    @immutable
    class Empty:
        pass

    assert len({Sample(4), Sample(4, note="a"), Sample(4, 1), Base()}) == 3
    assert Empty() != Empty()
