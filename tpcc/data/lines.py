"""The lines of a long text, a block at a time. A list of them all would take many times the text's memory."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator

_BLOCK_CHARACTERS = 2**16
# Every separator becomes a space, and everything else an x.
_WORD_OR_SPACE = bytes(ord(" " if chr(code) in " \t\n,;|" else "x") for code in range(256))


class Lines:
    """As `text.split("\\n")`."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._spans: list[slice] = []
        self._lines_before: list[int] = []
        count = start = 0
        while start <= len(text):
            end = text.find("\n", start + _BLOCK_CHARACTERS)
            end = len(text) if end < 0 else end
            self._spans.append(slice(start, end))
            self._lines_before.append(count)
            count += text.count("\n", start, end) + 1
            start = end + 1

    def __getitem__(self, index: int) -> str:
        block = bisect_right(self._lines_before, index) - 1
        return self._text[self._spans[block]].split("\n")[index - self._lines_before[block]]

    def __iter__(self) -> Iterator[str]:
        for _, block in self.blocks():
            yield from block.split("\n")

    def blocks(self) -> Iterator[tuple[int, str]]:
        """Runs of whole lines, each with the number of its first line, counted from 1."""
        for before, span in zip(self._lines_before, self._spans, strict=True):
            yield before + 1, self._text[span]


def count_words(text: str) -> int:
    """A word is what stands between spaces, or between the separators of a table."""
    count = 0
    last = b" "  # The end of the block before, so that a word across two blocks counts once.
    for start in range(0, len(text), _BLOCK_CHARACTERS):
        block = text[start : start + _BLOCK_CHARACTERS].encode("ascii", "replace").translate(_WORD_OR_SPACE)
        count += (last + block).count(b" x")
        last = block[-1:]
    return count
