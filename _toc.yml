format: jb-book
root: nbs/index
parts:
  - caption: Theory
    numbered: 1
    chapters:
      - file: nbs/theory/links
      - file: nbs/theory/family
      - file: nbs/theory/gaussian
      - file: nbs/theory/poisson
      - file: nbs/theory/binomial
      - file: nbs/theory/protocol
      - file: nbs/theory/design
      - file: nbs/theory/starts
      - file: nbs/theory/glm
      - file: nbs/theory/newton
      - file: nbs/theory/search
      - file: nbs/theory/asymptotics
      - file: nbs/theory/hypotheses
      - file: nbs/theory/statistic
      - file: nbs/theory/wald
      - file: nbs/theory/influence
      - file: nbs/theory/tuning
      - file: nbs/theory/bootstrap
      - file: nbs/theory/leverage
      - file: nbs/theory/chart
      - file: nbs/theory/lattice
      - file: nbs/theory/objective
      - file: nbs/theory/regression
      - file: nbs/theory/sandwich
  - caption: The paper
    numbered: 1
    chapters:
      - file: nbs/paper/designs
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
      - file: nbs/appendix/blocks
      - file: nbs/appendix/diagnosis
      - file: nbs/appendix/fit
      - file: nbs/appendix/fitting
      - file: nbs/appendix/parser
      - file: nbs/appendix/prediction
      - file: nbs/appendix/registry
      - file: nbs/appendix/state
      - file: nbs/appendix/summary
      - file: nbs/appendix/testing
