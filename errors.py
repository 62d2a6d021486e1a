"""The errors that users see. Each fault is one sentence or two: place, cause and fix."""

import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from types import FrameType

MOST_FAULTS_SHOWN = 40


class GraduaError(Exception):
    """One or more faults that the user can mend."""

    def __init__(self, *faults: str) -> None:
        super().__init__(*faults)

    @property
    def faults(self) -> tuple[str, ...]:
        return self.args

    def __str__(self) -> str:
        if len(self.faults) == 1:
            return self.faults[0]
        lines = [f"- {fault}" for fault in self.faults[:MOST_FAULTS_SHOWN]]
        if len(self.faults) > MOST_FAULTS_SHOWN:
            lines.append(f"... and {len(self.faults) - MOST_FAULTS_SHOWN:,} more.")
        return "\n".join([f"{len(self.faults):,} faults:", *lines])


class InputError(GraduaError):
    """The study, a data file or an argument is wrong. Trying again cannot help."""


class FitError(InputError):
    """A method cannot give a valid curve on these data."""


class TransientError(GraduaError):
    """A file or server failed in a way that may pass, so a build tries again."""


class WarehouseError(GraduaError):
    """The warehouse cannot be read or replaced."""


class WarehouseBusy(WarehouseError):
    """A writer holds the warehouse, so waiting may help."""


def suggest(name: str, options: Iterable[str]) -> str:
    """The sentence that follows an unknown name: the nearest option, or else the choices."""
    by_lower = {option.lower(): option for option in options}
    if nearest := get_close_matches(name.lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    if not by_lower:
        return "There are none to choose from."
    choices = sorted(by_lower.values())
    return f"Choose from: {', '.join(choices[:30])}{', ...' if len(choices) > 30 else ''}."


@contextmanager
def locate_faults(place: str) -> Iterator[None]:
    """Put `place` in front of every fault raised inside."""
    try:
        yield
    except GraduaError as error:
        error.args = tuple(f"{place}: {fault}" for fault in error.faults)
        raise


@contextmanager
def honour_interrupts() -> Iterator[None]:
    """Ctrl-C comes out as `KeyboardInterrupt`, though DuckDB turns it into an error of its own."""
    usual = signal.getsignal(signal.SIGINT)
    if not callable(usual) or threading.current_thread() is not threading.main_thread():
        yield
        return
    interrupted = threading.Event()

    def note_interrupt(number: int, frame: FrameType | None) -> None:
        interrupted.set()
        usual(number, frame)

    signal.signal(signal.SIGINT, note_interrupt)
    try:
        yield
    except Exception:
        if interrupted.is_set():
            raise KeyboardInterrupt from None
        raise
    finally:
        signal.signal(signal.SIGINT, usual)


class Faults:
    """Gathers faults from independent checks, so that the user sees them together."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, fault: str) -> None:
        self.found.append(fault)

    @contextmanager
    def gather(self) -> Iterator[None]:
        """Keep an `InputError` raised inside, and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.found.extend(error.faults)

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*dict.fromkeys(self.found))
