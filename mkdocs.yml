site_name: bayes_oc
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - Which method: index.md
  - Models:
      - energy-balance.md
      - pathways.md
      - kriging.md
      - extremes.md
      - constraints.md
      - calibration.md
      - proxies.md
  - Evidence:
      - validation.md
      - reproductions.md
  - Using it:
      - fitting.md
      - extending.md
      - studies.md
      - examples.md
      - inputs.md
      - command-line.md
      - api.md
  - Inside:
      - benchmarks.md
      - architecture.md
validation:
  anchors: warn
  omitted_files: warn
exclude_docs: _hooks/
hooks: [docs/_hooks/mathematics.py]
markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            merge_init_into_class: true
            separate_signature: true
            heading_level: 3
            inherited_members: true
            filters: ["!^_"]
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
