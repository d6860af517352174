site_name: dcedeconv
use_directory_urls: false  # The site can then be opened from disk.
theme:
  name: readthedocs
  highlightjs: false
exclude_docs: |
  *.py
  __pycache__/
validation:  # With --strict, each of these stops the build.
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false
              warn_missing_types: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            members: false
nav:
  - index.md
  - Start here: [start/first-scan.md, start/check.md, start/study.md, start/protocol.md]
  - Organs: [organs/tumour.md, organs/kidney.md, organs/liver.md, organs/heart.md]
  - How to:
      - how-to/listing.md
      - how-to/cohorts.md
      - how-to/visits.md
      - how-to/viewer.md
      - how-to/sharing.md
      - how-to/curves.md
      - how-to/kinetics.md
      - how-to/classes.md
      - how-to/python.md
  - Reference:
      - reference/glossary.md
      - reference/auto.md
      - reference/inputs.md
      - reference/dicom.md
      - reference/signal.md
      - reference/outputs.md
      - reference/warnings.md
      - reference/quality-checks.md
      - reference/errors.md
      - reference/python.md
      - reference/accuracy.md
      - reference/performance.md
  - Methods: [method/bayes.md, method/penalized.md, method/motion.md, method/pooling.md]
  - development.md
