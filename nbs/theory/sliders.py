"""A figure that the reader can redraw at several values of τ, with no server behind it.

The book is a static site, so a slider carries every frame as an SVG image, and a range
input chooses which one shows. Each frame is an image of its own, so that the identifiers
inside one cannot clash with those of the next.

To number a slider among the figures, give its caption and name in the cell's metadata, as
for any other figure: {"mystnb": {"figure": {"caption": "...", "name": "fig-..."}}}.
"""

import base64
import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from html import escape

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

from dpdwald.base.checks import check_tau


def _as_data_url(figure: Figure) -> str:
    """Encode a figure, the same way on every run, and close it."""
    buffer = io.BytesIO()
    with plt.rc_context({"svg.hashsalt": "dpdwald"}):
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    plt.close(figure)
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()


_ON_INPUT = (
    "const box = this.closest('.tau-slider'), frames = box.querySelectorAll('img');"
    "frames.forEach((frame, i) => { frame.style.display = i == this.value ? '' : 'none' });"
    "const tau = frames[this.value].dataset.tau;"
    "box.querySelector('output').value = tau; this.setAttribute('aria-valuetext', tau)"
)


@dataclass(frozen=True, repr=False)
class Slider:
    """Frames keyed by their τ, shown one at a time."""

    frames: dict[str, str]
    alt: str
    start: str

    def __repr__(self) -> str:
        return f"Slider over τ = {', '.join(self.frames)}: {self.alt}"

    def _repr_html_(self) -> str:
        images = "".join(
            f'<img src="{url}" alt="{escape(self.alt)} (τ = {tau})" data-tau="{tau}" '
            f'style="max-width: 100%{"" if tau == self.start else "; display: none"}">'
            for tau, url in self.frames.items()
        )
        control = (
            f'<label>τ <input type="range" min="0" max="{len(self.frames) - 1}" '
            f'value="{list(self.frames).index(self.start)}" autocomplete="off" '
            f'aria-label="τ" aria-valuetext="{self.start}" oninput="{escape(_ON_INPUT)}"> '
            f"<output>{self.start}</output></label>"
        )
        return f'<div class="tau-slider">{images}{control}</div>'


def tau_slider(
    draw: Callable[[float], Figure],
    taus: Iterable[float],
    alt: str,
    *,
    start: float | None = None,
) -> Slider:
    """Draw a new figure for each τ, and put them behind a slider.

    The slider opens at `start`, or else at the first τ. `alt` is plain text. `draw`
    should fix the axes' limits, so that the axes stay still while the slider moves.
    """
    values = {f"{check_tau(tau):g}": float(tau) for tau in taus}
    if len(values) < 2:
        raise ValueError(f"taus must hold at least two values; got {len(values)}.")
    opening = next(iter(values)) if start is None else f"{check_tau(start):g}"
    if opening not in values:
        raise ValueError(f"start must be one of {', '.join(values)}; got {opening}.")
    frames = {label: _as_data_url(draw(tau)) for label, tau in values.items()}
    return Slider(frames, alt, opening)
