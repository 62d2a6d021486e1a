"""Keeping Prefect out of large arguments and results."""

from typing import Generic, TypeVar

T = TypeVar("T", covariant=True)


class Parcel(Generic[T]):
    """Prefect walks every dataclass and collection that a task takes. It does not open this."""

    def __init__(self, content: T) -> None:
        self.content = content

    def emptied(self) -> T:
        """The content, which the parcel lets go. Prefect keeps every result until the flow ends."""
        return vars(self).pop("content")
