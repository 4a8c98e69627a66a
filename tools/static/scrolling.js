// Mark each box whose content is wider than it is, so that book.css can say that it scrolls.
// `data-more` names the sides on which something is hidden.
document.addEventListener("DOMContentLoaded", () => {
  const SLACK = 3; // pixels; MathJax's glyphs overhang their boxes by up to this much

  const mark = (box) => {
    const formula = box.matches("span.math") && box.querySelector("mjx-math");
    const hidden = (formula ? formula.offsetWidth : box.scrollWidth) - box.clientWidth;
    if (hidden <= SLACK) return box.removeAttribute("data-more");
    const sides = { left: box.scrollLeft > 1, right: box.scrollLeft < hidden - 1 };
    box.dataset.more = Object.keys(sides).filter((side) => sides[side]).join(" ");
    box.tabIndex = 0; // so that the arrow keys scroll it
  };

  // A box changes size when the window does, and when a folded cell is opened.
  const observer = new ResizeObserver((all) =>
    requestAnimationFrame(() => all.forEach((entry) => mark(entry.target))),
  );
  const watch = () => {
    const boxes = "pre, table, .output, .pst-scrollable-table-container, .math, mjx-container";
    for (const box of document.querySelectorAll(`article :is(${boxes})`)) {
      if (!/auto|scroll/.test(getComputedStyle(box).overflowX)) continue;
      box.onscroll = () => mark(box);
      observer.unobserve(box); // observing afresh reports the size again
      observer.observe(box);
    }
  };

  watch();
  addEventListener("load", async () => {
    await window.MathJax?.startup?.promise;
    await document.fonts.ready;
    watch();
  });
});
