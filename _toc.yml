format: jb-book
root: nbs/index
parts:
  - caption: "Guide"
    chapters:
      - file: nbs/guide/quickstart
      - file: nbs/guide/normal
      - file: nbs/guide/counts
      - file: nbs/guide/binary
      - file: nbs/guide/positive
      - file: nbs/guide/planning
      - file: nbs/guide/choosing_tau
      - file: nbs/guide/messy_data
      - file: nbs/guide/large_data
      - file: nbs/guide/migrating
      - file: nbs/guide/when_not
  - caption: "Guide: any model"
    chapters:
      - file: nbs/guide/michaelis_menten
      - file: nbs/guide/heteroscedastic
      - file: nbs/guide/weibull
      - file: nbs/guide/extending
  - caption: "Theory: distributions"
    numbered: 1
    chapters:
      - file: nbs/theory/divergence
      - file: nbs/theory/notation
      - file: nbs/theory/links
      - file: nbs/theory/family
      - file: nbs/theory/gaussian
      - file: nbs/theory/stirling
      - file: nbs/theory/lattice
      - file: nbs/theory/poisson
      - file: nbs/theory/binomial
      - file: nbs/theory/gamma
      - file: nbs/theory/inverse_gaussian
      - file: nbs/theory/long_tails
      - file: nbs/theory/tiles
      - file: nbs/theory/negative_binomial
  - caption: "Theory: models"
    numbered: 1
    chapters:
      - file: nbs/theory/chart
      - file: nbs/theory/protocol
      - file: nbs/theory/objective
      - file: nbs/theory/design
      - file: nbs/theory/starts
      - file: nbs/theory/regression
      - file: nbs/theory/leverage
      - file: nbs/theory/glm
      - file: nbs/theory/quadrature
      - file: nbs/theory/trimming
      - file: nbs/theory/symbolic_model
  - caption: "Theory: the estimate"
    numbered: 1
    chapters:
      - file: nbs/theory/newton
      - file: nbs/theory/minima
      - file: nbs/theory/contest
      - file: nbs/theory/search
  - caption: "Theory: tests"
    numbered: 1
    chapters:
      - file: nbs/theory/asymptotics
      - file: nbs/theory/hypotheses
      - file: nbs/theory/statistic
      - file: nbs/theory/wald
      - file: nbs/theory/influence
      - file: nbs/theory/sandwich
      - file: nbs/theory/tuning
      - file: nbs/theory/bootstrap
      - file: nbs/theory/two_sample
  - caption: "Theory: in SymPy"
    numbered: 1
    chapters:
      - file: nbs/theory/derivations
      - file: nbs/theory/checker
      - file: nbs/theory/verification
  - caption: "The paper"
    numbered: 1
    chapters:
      - file: nbs/paper/designs
      - file: nbs/paper/tables
      - file: nbs/paper/figures
      - file: nbs/paper/misprints
  - caption: "Reference"
    chapters:
      - file: nbs/reference/api
      - file: nbs/reference/limits
      - file: nbs/reference/performance
      - file: nbs/reference/level
      - file: nbs/reference/reliability
      - file: nbs/reference/bibliography
  - caption: "Appendix"
    chapters:
      - file: nbs/appendix/errors
      - file: nbs/appendix/checks
      - file: nbs/appendix/blocks
      - file: nbs/appendix/registry
      - file: nbs/appendix/distributed
      - file: nbs/appendix/axes
      - file: nbs/appendix/expressions
      - file: nbs/appendix/declaration
      - file: nbs/appendix/numerical
      - file: nbs/appendix/parser
      - file: nbs/appendix/state
      - file: nbs/appendix/diagnosis
      - file: nbs/appendix/covariance
      - file: nbs/appendix/testing
      - file: nbs/appendix/prediction
      - file: nbs/appendix/summary
      - file: nbs/appendix/fit
      - file: nbs/appendix/fitting
      - file: nbs/appendix/frames
      - file: nbs/appendix/syntax
      - file: nbs/appendix/evaluation
      - file: nbs/appendix/encoding
      - file: nbs/appendix/responses
      - file: nbs/appendix/formula
      - file: nbs/appendix/path
      - file: nbs/appendix/simulation
      - file: nbs/appendix/plots
      - file: nbs/appendix/algebra
      - file: nbs/appendix/intervals
      - file: nbs/appendix/brute_force
      - file: nbs/appendix/datasets
      - file: nbs/appendix/sliders
      - file: nbs/appendix/cli
      - file: nbs/appendix/main
