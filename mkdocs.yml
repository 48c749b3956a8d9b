site_name: pyomo-lipschitz
exclude_docs: "*.py"
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            show_source: false
            show_root_heading: true
            show_root_full_path: false
            show_if_no_docstring: true
theme:
  name: readthedocs
nav:
  - index.md
  - tutorial.md
  - choosing.md
  - modeling.md
  - python.md
  - schedules.md
  - models.md
  - constants.md
  - search.md
  - simulators.md
  - options.md
  - results.md
  - proofs.md
  - subsolvers.md
  - limits.md
  - gas.md
  - method.md
  - benchmarks.md
  - reference.md
  - architecture.md
