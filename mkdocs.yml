site_name: itecausal
theme:
  name: readthedocs
  highlightjs: false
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
            docstring_section_style: list
            heading_level: 3
            members_order: source
            filters: ["!^_"]
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - tutorial.md
  - Guide:
      - choosing-rho.md
      - outcome-models.md
      - missing-data.md
      - dropout.md
      - clusters.md
      - pooling.md
      - who-benefits.md
      - recommendations.md
      - checks.md
      - tmle.md
      - plots.md
      - report.md
      - serve.md
  - Files and commands:
      - commands.md
      - from-r.md
      - files.md
      - model-files.md
      - parallel.md
      - limits.md
  - Methods:
      - methods/spc.md
      - methods/averages.md
      - methods/probit.md
      - methods/outcomes.md
      - methods/flexible.md
      - methods/imputation.md
      - methods/blocks.md
      - methods/two-level.md
      - methods/midastouch-cmi.md
  - Evidence:
      - validation.md
      - accuracy.md
      - performance.md
  - api.md
  - architecture.md
