# `make docs` copies the pages and what they link to into build/pages, in the clone's own layout.
site_name: pcmc
docs_dir: build/pages
site_dir: build/site
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]
validation:
  anchors: warn
  unrecognized_links: warn
not_in_nav: benchmarks/
markdown_extensions:
  - pymdownx.superfences
  - toc:
      permalink: true
      # As GitHub makes them, so that a link to a heading works in both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
plugins:
  - search
  - mkdocs-jupyter:
      include: ["*.ipynb"]
      execute: true
      allow_errors: false
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options: {warn_missing_types: false, returns_multiple_items: false}
            docstring_section_style: list
            merge_init_into_class: false
            separate_signature: true
            show_root_toc_entry: false
            show_source: false
            filters: ["!^_"]
            heading_level: 2
nav:
  - Home: README.md
  - Tutorial:
      - docs/start.md
      - Notebook: examples/tour.ipynb
  - How to try your idea:
      - docs/sweeps.md
      - docs/research.md
      - docs/protocol.md
      - docs/training.md
      - docs/attacks.md
  - How to model more:
      - docs/rates.md
      - docs/downlink.md
      - docs/hardware.md
      - docs/ofdm.md
      - docs/packets.md
      - docs/files.md
      - docs/scaling.md
  - Explanations:
      - docs/paper.md
      - docs/methods.md
      - docs/privacy.md
      - docs/statistics.md
      - docs/performance.md
  - Reference:
      - docs/configuration.md
      - docs/results.md
      - docs/api.md
      - docs/reference.md
      - docs/upgrading.md
      - docs/development.md
