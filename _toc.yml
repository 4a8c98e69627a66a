format: jb-book
root: nbs/index
parts:
  - caption: "Guide"
    chapters:
      - file: nbs/guide/quickstart
      - file: nbs/guide/normal
      - file: nbs/guide/counts
      - file: nbs/guide/zeros
      - file: nbs/guide/binary
      - file: nbs/guide/positive
      - file: nbs/guide/planning
      - file: nbs/guide/choosing_tau
      - file: nbs/guide/model_choice
      - file: nbs/guide/messy_data
      - file: nbs/guide/large_data
      - file: nbs/guide/scikit_learn
      - file: nbs/guide/migrating
      - file: nbs/guide/when_not
  - caption: "Guide: any model"
    chapters:
      - file: nbs/guide/michaelis_menten
      - file: nbs/guide/heteroscedastic
      - file: nbs/guide/weibull
      - file: nbs/guide/extending
      - file: nbs/guide/verifying
  - caption: "The course"
    numbered: 1
    chapters:
      - file: nbs/theory/likelihood
      - file: nbs/theory/divergence
      - file: nbs/theory/gaussian
      - file: nbs/theory/several_minima
      - file: nbs/theory/asymptotics
      - file: nbs/theory/efficiency
      - file: nbs/theory/poisson
      - file: nbs/theory/statistic
      - file: nbs/theory/power
      - file: nbs/theory/influence
      - file: nbs/theory/small_samples
      - file: nbs/theory/guard
      - file: nbs/theory/choosing_tau
      - file: nbs/theory/comparing
      - file: nbs/theory/any_density
  - caption: "The paper"
    numbered: 1
    chapters:
      - file: nbs/paper/results
      - file: nbs/paper/designs
      - file: nbs/paper/tables
      - file: nbs/paper/figures
      - file: nbs/paper/misprints
  - caption: "Reference"
    chapters:
      - file: nbs/reference/api
        sections:
          - file: nbs/reference/api/glm
          - file: nbs/reference/api/regression
          - file: nbs/reference/api/sklearn
          - file: nbs/reference/api/fit
          - file: nbs/reference/api/tau_path
          - file: nbs/reference/api/plots
          - file: nbs/reference/api/hypotheses
          - file: nbs/reference/api/compare
          - file: nbs/reference/api/wald_test
          - file: nbs/reference/api/simulate
          - file: nbs/reference/api/density
          - file: nbs/reference/api/symbolic_model
          - file: nbs/reference/api/family
          - file: nbs/reference/api/model
          - file: nbs/reference/api/symbolic
          - file: nbs/reference/api/datasets
          - file: nbs/reference/api/errors
      - file: nbs/reference/limits
      - file: nbs/reference/notation
      - file: nbs/reference/performance
      - file: nbs/reference/coverage
      - file: nbs/reference/level
      - file: nbs/reference/reliability
      - file: nbs/reference/bibliography
  - caption: "Internals"
    chapters:
      - file: nbs/internals/index
        sections:
          - file: nbs/internals/base
            sections:
              - glob: nbs/internals/base/**
          - file: nbs/internals/families
            sections:
              - glob: nbs/internals/families/**
          - file: nbs/internals/core
            sections:
              - glob: nbs/internals/core/**
          - file: nbs/internals/solver
            sections:
              - glob: nbs/internals/solver/**
          - file: nbs/internals/inference
            sections:
              - glob: nbs/internals/inference/**
          - file: nbs/internals/results
            sections:
              - glob: nbs/internals/results/**
          - file: nbs/internals/models
            sections:
              - glob: nbs/internals/models/**
          - file: nbs/internals/formula
            sections:
              - glob: nbs/internals/formula/**
          - file: nbs/internals/analysis
            sections:
              - glob: nbs/internals/analysis/**
          - file: nbs/internals/symbolic
            sections:
              - glob: nbs/internals/symbolic/**
          - file: nbs/internals/plots
          - file: nbs/internals/datasets
          - file: nbs/internals/sklearn
          - file: nbs/internals/cli
          - file: nbs/internals/main
