"""What is shown on stderr while work goes on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich.table import Table
from rich.text import Text

from vfcli.batch.job import Watcher
from vfcli.cli import terminal
from vfcli.support.deadline import Deadline

if TYPE_CHECKING:
    from vfcli.verdict.result import Step

FIRST_ROWS, LAST_ROWS = 2, 7


def convergence_table(steps: list["Step"]) -> Table:
    """The first and the latest steps, so that a long run stays short."""
    rows: list[tuple[object, ...]] = [
        (
            number,
            s.action,
            s.order,
            s.added or "",
            s.skimmed or "",
            f"{s.rms:.2e}",
            f"{s.worst:.2e}",
            "" if s.objective is None else f"{s.objective:.2f}" if s.objective < 100 else f"{s.objective:.1e}",
            f"{s.seconds:.2f} s",
        )
        for number, s in enumerate(steps, 1)
    ]
    if len(rows) > FIRST_ROWS + LAST_ROWS + 1:
        rows[FIRST_ROWS:-LAST_ROWS] = [("...",)]
    heads = ("Step", "Action", "Order", "Added", "Skimmed", "RMS", "Worst", "Objective", "Time")
    return terminal.table(heads, rows, "rlrrrrrrr")


@contextmanager
def watch_work(shown: bool) -> Iterator[Watcher]:
    """A live table on a terminal. In a log, the table once at the end, and a line now and then on a long run."""
    console, steps = terminal.console(errors=True), list["Step"]()
    if not shown:
        yield Watcher()
    elif console.is_terminal:
        from rich.live import Live
        from rich.spinner import Spinner

        spinner = Spinner("dots", "Working")

        def step(step: "Step") -> None:
            steps.append(step)
            spinner.update(text="Working")

        def draw() -> Table:
            frame = Table.grid()
            if steps:
                frame.add_row(convergence_table(steps[:]))
            frame.add_row(spinner)
            return frame

        with Live(console=console, get_renderable=draw, transient=True, redirect_stdout=False):
            yield Watcher(
                lambda share: spinner.update(text=f"Reading: {share:.0%}" if share < 1 else "Working"),
                step,
                lambda tried: spinner.update(text=_trial_text(tried)),
                lambda text: spinner.update(text=text),
            )
    else:
        yield _log_watcher(steps)
    if steps:
        terminal.show(convergence_table(steps), errors=True)


def _trial_text(tried: str) -> Text:
    return terminal.text(f"The model is written. Trying {tried}")


def _log_watcher(steps: list["Step"]) -> Watcher:
    told, clock = {"share": 0.0, "seconds": 0.0}, Deadline()

    def reading(share: float) -> None:
        if told["share"] + 0.25 <= share < 1:
            told["share"] = share
            terminal.show(terminal.text(f"Reading: {share:.0%}"), errors=True)

    def status(text: str) -> None:
        if (seconds := clock.elapsed()) > min(2 * told["seconds"], told["seconds"] + 25) + 5:
            told["seconds"] = seconds
            terminal.show(terminal.text(f"After {seconds:.0f} s: {text[0].lower()}{text[1:]}"), errors=True)

    def step(step: "Step") -> None:
        steps.append(step)
        status(f"Order {step.order}, RMS {step.rms:.2e}")

    return Watcher(reading, step, lambda tried: status(_trial_text(tried).plain), status)


@contextmanager
def count_lot(total: int, shown: bool) -> Iterator[Callable[[], None]]:
    """A progress bar over a lot, on a terminal only."""
    console = terminal.console(errors=True)
    if not (shown and console.is_terminal):
        yield lambda: None
        return
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total)
        yield lambda: bar.advance(task)
