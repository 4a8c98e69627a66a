format: jb-book
root: nbs/index
parts:
  - caption: Reference
    chapters:
      - file: nbs/reference/api
      - file: nbs/reference/bibliography
  - caption: Appendix
    chapters:
      - file: nbs/appendix/checks
      - file: nbs/appendix/datasets
      - file: nbs/appendix/errors
      - file: nbs/appendix/sliders
