"""A classification tree on the wavelet levels (Balogh et al.)."""

from collections.abc import Iterator, Mapping
from typing import Annotated

import msgspec
from msgspec import Meta

from detectors.hrv.wavelet_power import LEVELS

_Share = Annotated[float, Meta(ge=0, le=1)]


class Node(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    #: The share of the training windows here that came before an event, with classes balanced.
    score: _Share
    windows: int
    #: A leaf has none. Power up to `power` leads to node `low`, and more to node `high`.
    level: str | None = None
    power: float = 0.0
    low: int = 0
    high: int = 0


class Tree(msgspec.Struct, frozen=True, kw_only=True):
    #: The least score that forecasts VT.
    cutoff: _Share
    nodes: Annotated[list[Node], Meta(min_length=1, max_length=511)]

    def __post_init__(self) -> None:
        splits = [(index, node) for index, node in enumerate(self.nodes) if node.level]
        children = [child for _, node in splits for child in (node.low, node.high)]
        if sorted(children) != list(range(1, len(self.nodes))):
            raise ValueError("each node but the first must be the child of exactly one")
        for index, node in splits:
            if node.level not in LEVELS or min(node.low, node.high) <= index:
                raise ValueError(f"node {index} needs a level from W2 to W256, and later children")

    def path(self, power: Mapping[str, float]) -> list[Node]:
        """The nodes from the root to the leaf that these levels reach."""
        path = [self.nodes[0]]
        while level := (node := path[-1]).level:
            path.append(self.nodes[node.low if power[level] <= node.power else node.high])
        return path

    def rule(self, power: Mapping[str, float]) -> str:
        """The conditions that these levels meet, in words."""
        return " and ".join(
            _condition(node, power[node.level] > node.power)
            for node in self.path(power)
            if node.level
        )

    def rules(self, index: int = 0, conditions: tuple[str, ...] = ()) -> Iterator[str]:
        """One line for each leaf."""
        node = self.nodes[index]
        if node.level:
            yield from self.rules(node.low, (*conditions, _condition(node, False)))
            yield from self.rules(node.high, (*conditions, _condition(node, True)))
        else:
            verdict = "VT+" if node.score >= self.cutoff else "VT-"
            yield (
                f"if {' and '.join(conditions) or 'anything'}: {verdict} "
                f"(score {node.score:.2f}, {node.windows} windows)"
            )


def _condition(node: Node, above: bool) -> str:
    return f"{node.level} {'>' if above else '<='} {node.power:.0f}"
