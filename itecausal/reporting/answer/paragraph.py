"""One part of the answer."""

from typing import NamedTuple


class Paragraph(NamedTuple):
    """The question that it answers, the answer in a sentence, and what supports that."""

    question: str
    lead: str
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.lead} {self.detail}".rstrip()
