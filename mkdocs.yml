site_name: bayes_oc
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
nav:
  - Which method: index.md
  - Models:
      - energy-balance.md
      - climloco.md
      - hec.md
      - calibration.md
      - proxies.md
      - differences.md
  - Using it:
      - fitting.md
      - studies.md
      - inputs.md
      - command-line.md
      - saved-format.md
      - api.md
  - Inside:
      - benchmarks.md
      - architecture.md
      - kernel.md
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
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
            filters: ["!^_"]
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
