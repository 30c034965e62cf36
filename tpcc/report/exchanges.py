"""What `explain` says of a kernel on ranks: the local work, and the exchanges with their bytes."""

from __future__ import annotations

from collections.abc import Iterator

from tpcc.formula.printing import outline, to_text
from tpcc.ir.ranks import Exchange, Ranks, exchanges_of


def ranks_document(ranks: Ranks) -> dict[str, object]:
    for_params = []
    for steps in ranks.moved.values():
        for_params += exchanges_of(steps)
    return {
        "ranks": ranks.size,
        "local": [to_text(program.formula) for program in ranks.chain],
        "exchanges": [_exchange_document(exchange, ranks) for exchange in ranks.exchanges],
        "prepare_exchanges": [_exchange_document(exchange, ranks) for exchange in for_params],
    }


def ranks_lines(ranks: Ranks) -> Iterator[str]:
    """What each rank does, in order."""
    for slice_ in (*ranks.copied, *ranks.moved):
        yield f"{slice_.name} is its slice of {outline(slice_.diagonal)}"
        if slice_ in ranks.moved:
            for exchange in exchanges_of(ranks.moved[slice_]):
                yield f"  for that, {_exchange_line(exchange, ranks)}"
    for step in ranks.steps:
        yield _exchange_line(step, ranks) if isinstance(step, Exchange) else outline(step.formula)


def ranks_costs(ranks: Ranks) -> list[tuple[str, int]]:
    sent = sum(_sent_bytes(exchange, ranks) for exchange in ranks.exchanges)
    return [("exchanges", len(ranks.exchanges)), ("bytes a rank sends", sent)]


def _exchange_document(exchange: Exchange, ranks: Ranks) -> dict[str, int]:
    return {
        "bytes": exchange.bytes,
        "sent_bytes": _sent_bytes(exchange, ranks),
        "message_bytes": exchange.bytes // ranks.size,
    }


def _exchange_line(exchange: Exchange, ranks: Ranks) -> str:
    each = f"{exchange.bytes // ranks.size:,} bytes to each other rank"
    return f"MPI_Alltoall of {exchange.bytes:,} bytes: {each}, {_sent_bytes(exchange, ranks):,} in all"


def _sent_bytes(exchange: Exchange, ranks: Ranks) -> int:
    """A rank keeps one of its blocks, and sends the others."""
    return exchange.bytes // ranks.size * (ranks.size - 1)
