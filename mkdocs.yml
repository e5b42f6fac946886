site_name: copulatest
theme:
  name: material
  font: false
  features: [content.code.copy]
exclude_docs: |
  *.py
  __pycache__/
markdown_extensions:
  - tables
  - toc: {toc_depth: 3}
  - pymdownx.superfences
hooks: [docs/notebooks.py]
plugins:
  - search
  - mkdocs-jupyter: {include: ["*.ipynb"], cache: false}
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            extensions: [docs/numpydoc_style.py]
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            heading_level: 3
            separate_signature: true
            line_length: 70
            docstring_section_style: list
            merge_init_into_class: true
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
              warnings: false
            filters: ["!^_"]
nav:
  - index.md
  - The toolkit:
      - paper.md
      - pipelines.md
      - extending.md
      - examples/adaptive_testing.ipynb
      - examples/estimating_eta.ipynb
      - examples/field_significance.ipynb
      - examples/pipeline_search.ipynb
  - Using it:
      - when.md
      - error-rates.md
      - designs.md
      - counts.md
      - time-series.md
      - fields.md
      - recipes.md
      - migrating.md
  - Worked studies:
      - studies/trend.md
      - studies/sea-temperature.md
      - studies/rna-seq.md
      - studies/single-cells.md
      - studies/microbes.md
      - studies/proteomics.md
      - studies/repeated-measures.md
  - Trusting it:
      - how.md
      - validity.md
      - performance.md
  - Under the hood:
      - mathematics.md
      - code.md
  - api.md
