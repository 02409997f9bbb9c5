site_name: miirjax
site_description: Decode music and rhythm from EEG with JAX
site_dir: dist/site
strict: true
theme:
  name: readthedocs
  highlightjs: false

nav:
  - Start here: index.md
  - Tutorials:
      - tutorial-recordings.md
      - tutorial-responses.md
      - tutorial-network.md
  - Guides:
      - from-mne.md
      - your-data.md
      - cut-trials.md
      - datasets.md
      - checking.md
      - decoding.md
      - questions.md
      - sweeps.md
      - retrieval.md
      - trf.md
      - tempo.md
      - audit.md
      - reports.md
      - recipes.md
      - scaling.md
  - Reference:
      - reference.md
      - library.md
      - api.md
      - recordings.md
      - statistics.md
      - evidence.md
      - studies.md
      - benchmarks.md
      - accelerators.md
      - glossary.md
      - architecture.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - scripts/api_reference.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/api_reference.py]
            heading_level: 3
            show_root_heading: true
            show_source: false
            inherited_members: true
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            filters: ["!^_"]
