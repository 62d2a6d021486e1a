"""Checks on a model's states, made before any number is computed."""

from collections import Counter
from collections.abc import Iterator, Sequence
from difflib import get_close_matches

from ...errors import suggest

NamedMove = tuple[str, str]


def list_named_states(moves: Sequence[NamedMove]) -> tuple[str, ...]:
    """States in the order in which they are first named."""
    return tuple(dict.fromkeys(state for move in moves for state in move))


def state_faults(
    moves: Sequence[NamedMove],
    states: Sequence[str] | None,
    starts: Sequence[str],
    found: Sequence[str] = (),
) -> list[str]:
    """`states` are those that the study lists, and `found` those that data show."""
    named = list_named_states(moves)
    faults = [
        f"transitions.{left}.{left}: staying takes the remainder, so it is not given. Remove it."
        for left, reached in moves
        if left == reached
    ]
    faults += [
        f"states: '{state}' is listed twice. Remove one."
        for state, count in Counter(states or ()).items()
        if count > 1
    ]
    known = states or found or named
    faults += [
        f"{key}: '{state}' is not one of the model's states. {suggest(state, known)}"
        for key, used in (("transitions", named), ("starts", starts))
        for state in used
        if state not in known
    ]
    faults = faults or list(_find_unreachable_states(moves, known, starts))
    return faults or ([] if states else list(_find_misspelt_states(moves)))


def _find_unreachable_states(
    moves: Sequence[NamedMove], states: Sequence[str], starts: Sequence[str]
) -> Iterator[str]:
    reached = {states[0], *starts}
    while new := {after for before, after in moves if before in reached} - reached:
        reached |= new
    for state in (state for state in states if state not in reached):
        near = get_close_matches(state, reached, n=1)
        yield (
            f"the state '{state}' cannot be reached from '{states[0]}', the first state named. "
            + (f"Is it the same as '{near[0]}'? If not, add" if near else "Add")
            + " a move into it, or list it in `starts` if lives begin there."
        )


def _find_misspelt_states(moves: Sequence[NamedMove]) -> Iterator[str]:
    """A slip in the name of a state reached would make a new state that nobody ever leaves."""
    named, live = list_named_states(moves), {left for left, _ in moves}
    for place, state in enumerate(named):
        for other in named[:place]:
            if not {state, other} <= live and _differ_by_a_slip(state, other):
                yield (
                    f"the states '{other}' and '{state}' look like one name misspelt. Spell them "
                    "alike, or list every state in `states` if both are meant."
                )


def _differ_by_a_slip(one: str, other: str) -> bool:
    """By case, or by one letter changed, added or moved; but not as dead_a and dead_i do."""
    one, other = one.lower(), other.lower()
    if one == other:
        return True
    words = [name.split("_") for name in (one, other)]
    if len(words[0]) != len(words[1]):
        return one.replace("_", "") == other.replace("_", "")
    differing = [(a, b) for a, b in zip(*words, strict=True) if a != b]
    if len(differing) != 1 or max(map(len, differing[0])) < 4:
        return False
    less_one = [
        {word} | {word[:i] + word[i + 1 :] for i, letter in enumerate(word) if letter.isalpha()}
        for word in differing[0]
    ]
    return bool(less_one[0] & less_one[1])
