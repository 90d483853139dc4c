site_name: rbfgeoid
strict: true
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - tutorial.md
  - Recipes:
      - national.md
      - levelling.md
      - archives.md
      - coast.md
      - gradients.md
      - updating.md
      - gravimeter.md
      - validation.md
      - studies.md
      - python.md
  - Method:
      - method.md
      - model.md
      - accuracy.md
      - speed.md
  - Reference:
      - project.md
      - files.md
      - conventions.md
      - reference.md
      - architecture.md
      - bibliography.md
validation:
  anchors: warn
markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
extra_javascript:
  - https://cdn.jsdelivr.net/npm/mathjax@3/es5/tex-chtml.js
extra_css:
  - layout.css
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            preload_modules: [regularization]
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            heading_level: 3
            members: false
            show_source: false
            show_bases: false
            show_labels: false
            inherited_members: [fit, problem]
            members_order: source
