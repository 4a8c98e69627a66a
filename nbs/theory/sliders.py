"""A figure that the reader can redraw at several values of τ, with no server behind it.

The book is a static site, so a slider carries every frame as an SVG image, and a range
input chooses which one shows. Each frame is an image of its own, so that the identifiers
inside one cannot clash with those of the next.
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
    "const box = this.closest('figure'), frames = box.querySelectorAll('img');"
    "frames.forEach((frame, i) => { frame.style.display = i == this.value ? '' : 'none' });"
    "const tau = frames[this.value].dataset.tau;"
    "box.querySelector('output').value = tau; this.setAttribute('aria-valuetext', tau)"
)


@dataclass(frozen=True, repr=False)
class Slider:
    """Frames keyed by their τ, shown one at a time."""

    frames: dict[str, str]
    alt: str
    caption: str

    def __repr__(self) -> str:
        return f"Slider over τ = {', '.join(self.frames)}: {self.caption}"

    def _repr_html_(self) -> str:
        first = next(iter(self.frames))
        images = "".join(
            f'<img src="{url}" alt="{escape(self.alt)} (τ = {tau})" data-tau="{tau}" '
            f'style="max-width: 100%{"" if tau == first else "; display: none"}">'
            for tau, url in self.frames.items()
        )
        return (
            f'<figure class="tau-slider">{images}<label>τ <input type="range" min="0" '
            f'max="{len(self.frames) - 1}" value="0" autocomplete="off" aria-label="τ" '
            f'aria-valuetext="{first}" oninput="{escape(_ON_INPUT)}"> '
            f"<output>{first}</output></label>"
            f"<figcaption>{escape(self.caption)}</figcaption></figure>"
        )


def tau_slider(
    draw: Callable[[float], Figure], taus: Iterable[float], alt: str, caption: str
) -> Slider:
    """Draw a new figure for each τ, and put them behind a slider.

    `alt` and `caption` are plain text. `draw` should fix the axes' limits, so that the
    axes stay still while the slider moves.
    """
    values = {f"{check_tau(tau):g}": float(tau) for tau in taus}
    if len(values) < 2:
        raise ValueError(f"taus must hold at least two values; got {len(values)}.")
    frames = {label: _as_data_url(draw(tau)) for label, tau in values.items()}
    return Slider(frames, alt, caption)
