"""Writes the tables and the chart."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from .track import Duel, Track


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in [header, *rows]]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]) + "\n\n"


def chart(duels: Sequence[Duel], path: Path) -> None:
    figure = Figure(figsize=(9, 1 + 0.55 * len(duels)), dpi=100, layout="constrained")
    axes = figure.subplots()
    labels = [f"{duel.work.replace('`', '')}\nbeside {duel.peer}" for duel in duels]
    axes.barh(labels, [duel.ratio for duel in duels], 0.6, color="#9cc7e4")
    for row, duel in enumerate(duels):
        axes.annotate(f"{duel.ratio:.1f}", (0, row), (6, 0), textcoords="offset points", va="center")
    axes.invert_yaxis()
    axes.set_xlabel("times as fast as the peer, on the same cores")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path)


def write(track: Track, machine: str, folder: Path) -> str:
    text = f"{machine}. The best of {track.rounds} rounds.\n\n"
    if track.duels:
        text += table(
            ["work", "tomoloop", "peer", "ratio", "target", "images differ by"],
            [
                [
                    duel.work,
                    f"{duel.seconds:.2f} s",
                    f"{duel.peer}, {duel.peer_seconds:.3g} s",
                    f"{duel.ratio:.1f}",
                    f"{duel.target}",
                    f"{duel.difference:.1%}",
                ]
                for duel in track.duels
            ],
        )
        chart(track.duels, folder / "peers.png")
    if track.figures:
        text += table(["work", "figure", "target"], [[item.work, item.value, item.target] for item in track.figures])
    (folder / "figures.md").write_text(text)
    return text
