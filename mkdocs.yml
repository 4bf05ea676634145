# `tox -e docs` builds this site in build/site. docs/site_hooks.py adds the README and the API pages.
# Search needs a web server: python -m http.server --directory build/site
site_name: apneabench
site_description: A test and validation harness for sleep-apnea detectors
site_dir: build/site
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/
hooks:
  - docs/site_hooks.py

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /source/

theme:
  name: material
  font: false  # The default font comes from the network.
  features: [content.code.copy, navigation.footer, search.highlight]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The same anchors as on GitHub.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}  # tests/test_docstrings.py checks them.
            docstring_section_style: list
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_symbol_type_heading: true
            show_bases: false
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Guides:
      - detectors.md
      - learning.md
      - scoring.md
      - sensors.md
      - scorers.md
      - papers.md
      - mistakes.md
      - report.md
      - conformance.md
      - stress.md
      - releases.md
      - synthetic.md
      - flow.md
      - ecg.md
      - oximetry.md
      - ventilation.md
      - formats.md
      - cohorts.md
  - Reference:
      - reference/formats.md
      - reference/detectors.md
      - reference/learning.md
      - reference/tables.md
      - reference/annotations.md
      - reference/clocks.md
      - reference/scorers.md
      - reference/scoring.md
      - reference/gates.md
      - reference/conformance.md
      - reference/stress.md
      - reference/synthetic.md
      - reference/flow.md
      - reference/ecg.md
      - reference/oximetry.md
      - reference/ventilation.md
      - architecture.md
  - Python API: api/
  - glossary.md
  - results.md
