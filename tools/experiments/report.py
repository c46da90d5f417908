"""Writes pictures, and tables in Markdown."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image as Bitmap

from .lab import Image

WIDTH_INCHES = 10


def figure_of(height_inches: float) -> Figure:
    return Figure(figsize=(WIDTH_INCHES, height_inches), dpi=100, constrained_layout=True)


class Report:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._page = folder / "figures.md"
        self._page.write_text("")

    def heading(self, text: str) -> None:
        self._write(f"## {text}")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
        lines = [f"| {' | '.join(cells)} |" for cells in [header, *rows]]
        self._write("\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]))

    def picture(self, name: str, figure: Figure) -> None:
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        bitmap = Bitmap.frombytes("RGBA", canvas.get_width_height(), bytes(canvas.buffer_rgba()))
        bitmap.convert("RGB").quantize(128).save(self._folder / f"{name}.png", optimize=True)
        self._write(f"![{name}]({name}.png)")

    def panels(self, name: str, columns: Mapping[str, Sequence[Image]], windows_hu: Sequence[tuple[int, int]]) -> None:
        """A column of images under each title, and a window for each row."""
        aspects = [image.shape[0] / image.shape[1] for image in next(iter(columns.values()))]
        figure = figure_of(0.3 + sum(aspects) * (WIDTH_INCHES - 0.3) / len(columns))
        grid = figure.subplots(len(aspects), len(columns), squeeze=False, gridspec_kw={"height_ratios": aspects})
        for column, (title, images) in zip(grid.T, columns.items(), strict=True):
            column[0].set_title(title, fontsize=10)
            for axes, image, (low, high) in zip(column, images, windows_hu, strict=True):
                axes.imshow(image, cmap="gray", vmin=low, vmax=high, origin="lower", interpolation="antialiased")
                axes.set(xticks=[], yticks=[])
        for axes, (low, high) in zip(grid[:, 0], windows_hu, strict=True):
            axes.set_ylabel(f"{low} to {high} HU", fontsize=8)
        self.picture(name, figure)

    def _write(self, text: str) -> None:
        print(text, end="\n\n", flush=True)
        with self._page.open("a") as page:
            page.write(f"{text}\n\n")
