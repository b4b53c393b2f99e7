# The manual's site, which `make docs` builds with Zensical.
site_name: ssm
site_description: Declare a state-space model once; filter, fit, simulate, control and invert it
use_directory_urls: false
exclude_docs: "*.py"
theme:
  font: false
  features: [navigation.sections, navigation.indexes, navigation.footer, content.code.copy, search.highlight]
markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/reference.py]
            heading_level: 3
            show_root_heading: true
            show_source: false
            separate_signature: true
nav:
  - Start:
      - Overview: index.md
      - tutorial.md
      - peers.md
      - filterpy.md
  - Gallery:
      - gallery/index.md
      - gallery/co2.md
      - gallery/nowcast.md
      - gallery/recessions.md
      - gallery/tracker.md
      - gallery/influenza.md
      - gallery/predators.md
      - gallery/doses.md
      - gallery/lorenz.md
      - gallery/reactor.md
  - Writing a model:
      - spec.md
      - data.md
      - components.md
      - shocks.md
      - sets.md
      - regimes.md
      - jumps.md
      - space.md
      - steps.md
      - simulate.md
  - Estimating and forecasting:
      - filter.md
      - ensembles.md
      - mhe.md
      - fit.md
      - sample.md
      - invert.md
      - profile.md
      - observability.md
      - questions.md
      - online.md
      - update.md
      - panels.md
  - Controlling:
      - control.md
      - infinite-horizon.md
      - evolution.md
  - Running and sharing:
      - cli.md
      - api.md
      - report.md
      - archive.md
      - cluster.md
      - limits.md
  - Evidence:
      - benchmarks.md
      - forecaster.md
      - "Paper: Munguía": papers/munguia.md
      - "Paper: Akbari": papers/akbari.md
      - "Paper: Lim": papers/lim.md
      - "Paper: MERGE": papers/merge.md
      - "Paper: Kabanikhin": papers/kabanikhin.md
  - Inside:
      - backends.md
      - architecture.md
