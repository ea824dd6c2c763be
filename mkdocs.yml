site_name: fastbci
site_description: Turns live EEG into commands
strict: true
use_directory_urls: false # The site then opens from its files, without a server.

theme:
  name: material
  font: false # The reader's own fonts, so that nothing loads from another host.
  features: [content.code.copy, navigation.footer, navigation.sections]

extra_css: [site.css]

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
  - Guides:
      - Your own amplifier: guides/amplifier.md
      - Your own files: guides/files.md
      - A backend in your program: guides/backend.md
      - P300 and SSVEP: evoked.md
      - Band power for neurofeedback: guides/neurofeedback.md
      - When things go wrong: troubleshooting.md
      - Glossary: glossary.md
  - Topics:
      - Decoders and streams: api.md
      - Recipes: recipes.md
      - Choosing a decoder: decoders.md
      - Less calibration: calibration.md
      - Signal check: signal-check.md
      - Files: files.md
      - Devices: devices.md
      - The page, menu and keyboard: ui.md
      - Evaluation: evaluation.md
      - Latency: latency.md
      - Embedding: embedding.md
  - Reference:
      - Commands: reference/commands.md
      - Decoder and stream: reference/decoder.md
      - Stages: reference/stages.md
      - Array functions: reference/arrays.md
      - Recordings and files: reference/files.md
      - Sources: reference/sources.md
      - Menus and outputs: reference/control.md
      - Evaluation and plots: reference/evaluation.md
      - scikit-learn estimators: reference/estimators.md
      - Errors: reference/errors.md
      - Model file: model-format.md
  - Measurements and design:
      - Results: results.md
      - Performance: performance.md
      - Platforms: platforms.md
      - Architecture: architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks: [tools/generate/site_hooks.py]

markdown_extensions:
  - attr_list
  - mkdocs-click
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            docstring_style: google
            docstring_section_style: list
            docstring_options: { warn_missing_types: false, returns_multiple_items: false, returns_named_value: false }
            filters: ["!^_"]
            heading_level: 2
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
