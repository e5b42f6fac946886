site_name: copulatest
theme:
  name: material
  font: false
  features: [content.code.copy]
markdown_extensions:
  - tables
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            show_source: false
            show_root_toc_entry: false
            inherited_members: true
            merge_init_into_class: true
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
              warnings: false
            filters: ["!^_"]
nav:
  - index.md
  - migrating.md
  - when.md
  - error-rates.md
  - assumptions.md
  - designs.md
  - mathematics.md
  - paper.md
  - extending.md
  - validity.md
  - performance.md
  - code.md
  - api.md
