"""The line that shows a command's step, the time so far and the time left."""

from rich.console import Console
from rich.progress import (
    Progress,
    ProgressColumn,
    SpinnerColumn,
    Task,
    TextColumn,
    TimeElapsedColumn,
)
from rich.text import Text


class ProgressLine(Progress):
    """Steps are few and uneven, so the end is projected anew from the pace up to each."""

    def __init__(self) -> None:
        description = TextColumn("{task.description}", markup=False)
        columns = SpinnerColumn("line"), description, TimeElapsedColumn(), _TimeLeft()
        super().__init__(
            *columns, console=Console(stderr=True), transient=True, refresh_per_second=4
        )
        self._task, self._began = self.add_task("", total=None, end=None), 0.0

    def step(self, name: str, done: float | None) -> None:
        """Start a step; the pace is measured from the one at which `done` is 0."""
        now = self.tasks[0].elapsed or 0.0
        if done == 0:
            self._began = now
        end = self._began + (now - self._began) / done if done else None
        self.update(self._task, description=name, end=end, refresh=True)


class _TimeLeft(ProgressColumn):
    def render(self, task: Task) -> Text:
        end = task.fields["end"]
        left = 0 if end is None else end - (task.elapsed or 0)
        amount = f"{left:.0f} s" if left < 90 else f"{left / 60:.0f} min"
        return Text(f"about {amount} left" if left >= 1 else "")
