"""What `explain` says of a kernel on ranks: the local work, and the exchanges with their bytes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from tpcc.formula.printing import outline, to_text
from tpcc.ir.ranks import Exchange, Ranks, Relay, exchanges_of, programs_of


def ranks_document(ranks: Ranks) -> dict[str, object]:
    def listed(relays: Iterable[Relay]) -> list[dict[str, int]]:
        found = (exchange for relay in relays for exchange in exchanges_of(relay))
        return [
            {"bytes": e.bytes, "sent_bytes": _sent_bytes(e, ranks), "message_bytes": e.bytes // ranks.size}
            for e in found
        ]

    return {
        "ranks": ranks.size,
        "local": [to_text(program.formula) for program in programs_of(ranks.relay)],
        "exchanges": listed([ranks.relay]),
        "prepare_exchanges": listed(ranks.moved.values()),
    }


def _sent_bytes(exchange: Exchange, ranks: Ranks) -> int:
    """One block stays where it is."""
    return exchange.bytes // ranks.size * (ranks.size - 1)


def ranks_lines(ranks: Ranks) -> Iterator[str]:
    """What each rank does, in order."""

    def exchanged(exchange: Exchange) -> str:
        each = f"{exchange.bytes // ranks.size:,} bytes to each other rank"
        return f"MPI_Alltoall of {exchange.bytes:,} bytes: {each}, {_sent_bytes(exchange, ranks):,} in all"

    for share in (*ranks.copied, *ranks.moved):
        yield f"{share.name} is its share of {outline(share.diagonal)}"
        yield from (f"  for that, {exchanged(each)}" for each in exchanges_of(ranks.moved.get(share, ())))
    for link in ranks.relay:
        yield exchanged(link) if isinstance(link, Exchange) else outline(link.formula)


def ranks_costs(ranks: Ranks) -> list[tuple[str, int]]:
    found = exchanges_of(ranks.relay)
    return [("exchanges", len(found)), ("bytes a rank sends", sum(_sent_bytes(e, ranks) for e in found))]
