"""Keeping each entry's outcome in memory, so that the next check redoes only what has changed."""

import hashlib
import json
from collections import OrderedDict
from collections.abc import Callable

from ..study.study import Item
from .block import BLOCKS
from .job import Outcome
from .plan import Plan

_MOST_BYTES = 256 * 2**20
_MOST_ENTRIES = 200


class OutcomeCache:
    """Outcomes by all that they depend on. The least recently used go first."""

    def __init__(self) -> None:
        self._outcomes: OrderedDict[str, tuple[list[Outcome], int]] = OrderedDict()

    def serve(self, plan: Plan) -> Callable[[Item, Callable[[], list[Outcome]]], list[Outcome]]:
        """The runner's `reuse`, for one run of this plan."""
        keys: dict[str, str] = {}

        def reuse(item: Item, work: Callable[[], list[Outcome]]) -> list[Outcome]:
            key = keys[item.name] = _identify(item, plan, [keys[name] for name in item.uses])
            if key not in self._outcomes:
                self._keep(key, work())
            self._outcomes.move_to_end(key)
            return self._outcomes[key][0]

        return reuse

    def _keep(self, key: str, outcomes: list[Outcome]) -> None:
        frames = (frame for outcome in outcomes for frame in outcome.frames.values())
        self._outcomes[key] = outcomes, 8 * sum(frame.size for frame in frames)
        while len(self._outcomes) > 1 and (
            len(self._outcomes) > _MOST_ENTRIES
            or sum(size for _, size in self._outcomes.values()) > _MOST_BYTES
        ):
            self._outcomes.popitem(last=False)


def _identify(item: Item, plan: Plan, upstream: list[str]) -> str:
    """The keys as written show which were stated; the entry shows what its users asked of it."""
    written = dict(plan.document.section(item.section)[item.name], description=None)
    entry = item.entry.model_copy(update={"description": ""})
    parts = [item.section, item.name, written, repr(entry), upstream]
    if BLOCKS[item.section].is_data:
        parts += [plan.document.name, plan.document.folder.resolve(), plan.identify(item.name)]
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()
