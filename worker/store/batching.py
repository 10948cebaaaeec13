"""Gathers the reads that arrive together into one command, since a round trip is most of a read."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

Question = TypeVar("Question")
Answer = TypeVar("Answer")

_LARGEST_BATCH = 100  # Redis serves nobody else while it answers one


class Batcher(Generic[Question, Answer]):
    def __init__(self, ask_all: Callable[[list[Question]], Awaitable[list[Answer]]]) -> None:
        self._ask_all = ask_all
        self._open: tuple[list[Question], asyncio.Task[list[Answer]]] | None = None

    async def ask(self, question: Question) -> Answer:
        """Waits for nothing but the event loop's next turn."""
        if self._open is None or len(self._open[0]) == _LARGEST_BATCH:
            fresh: list[Question] = []
            self._open = fresh, asyncio.create_task(self._send(fresh))
        questions, answers = self._open
        position = len(questions)
        questions.append(question)
        # Shielded, because one client that hangs up must not cancel the others' reads.
        return (await asyncio.shield(answers))[position]

    async def _send(self, questions: list[Question]) -> list[Answer]:
        self._open = None
        return await self._ask_all(questions)
