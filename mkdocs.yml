site_name: ipresolve
site_description: A nonlinear presolver for Pyomo and IDAES
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            show_signature_annotations: true
            members_order: source
            filters: ["!^_"]
            heading_level: 3
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How to:
      - how-to/install.md
      - how-to/solve.md
      - how-to/idaes.md
      - how-to/by-name.md
      - how-to/initialize.md
      - how-to/failed-solve.md
      - how-to/check.md
      - how-to/loops.md
      - how-to/sweeps.md
      - how-to/sensitivities.md
      - how-to/multipliers.md
      - how-to/bounds.md
      - how-to/all-solutions.md
      - how-to/parts.md
      - how-to/nl-files.md
  - Reference:
      - reference/api.md
      - reference/outcomes.md
      - reference/reduced-model.md
      - reference/reports.md
      - reference/files.md
      - reference/glossary.md
  - Explanations:
      - presolve.md
      - solving.md
      - scale.md
      - initialization.md
      - troubleshooting.md
      - sweeping.md
      - multiplicity.md
      - decomposition.md
      - reductions.md
      - methods.md
      - strong.md
      - tearing.md
      - soundness.md
  - Measurements: measurements.md
  - For developers:
      - architecture.md
