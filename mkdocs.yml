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
      - tutorial-network.md
  - Analyses:
      - your-data.md
      - decoding.md
      - sweeps.md
      - retrieval.md
      - trf.md
      - tempo.md
      - checking.md
  - Studies and evidence:
      - datasets.md
      - studies.md
      - evidence.md
      - benchmarks.md
  - Look-up:
      - glossary.md
      - reference.md
      - library.md
      - recipes.md
      - api.md
      - scaling.md
      - accelerators.md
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
