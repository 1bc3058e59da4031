site_name: stressbench
site_dir: build/manual
use_directory_urls: false
validation:
  anchors: warn
  omitted_files: warn
hooks:
  - scripts/manual_hook.py
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 3
extra_css:
  - manual.css
markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
      pygments_style: default
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            extensions: [scripts/manual_docstrings.py]
            heading_level: 3
            members: false
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Home: index.md
  - install.md
  - tutorial.md
  - findings.md
  - Guides:
      - guides/compare.md
      - guides/wesad.md
      - guides/cohort.md
      - guides/fine-tune.md
      - guides/generalization.md
      - guides/wearable.md
      - guides/submit.md
  - Reference:
      - glossary.md
      - suites.md
      - running.md
      - datasets.md
      - your-data.md
      - features.md
      - models.md
      - your-model.md
      - trained-models.md
      - results.md
      - paper.md
      - submitting.md
      - python.md
      - api.md
      - performance.md
      - architecture.md
  - Studies:
      - studies/README.md
      - studies/generalization.md
      - studies/uendes2026.md
      - studies/bahameish2024.md
      - studies/benchekroun2023.md
      - studies/yaghoubi2025.md
      - studies/prajod2022.md
