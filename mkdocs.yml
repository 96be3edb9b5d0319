site_name: geocub
site_description: Integrate and fit over regions of the globe, from GeoPandas
strict: true
theme:
  name: material
  font: false  # Web fonts would need the network.
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [extra.css]
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  redraw.py
  __pycache__/
validation: { anchors: warn }
nav:
  - Home: index.md
  - Gallery: gallery.md
  - Guides: [rules.md, fits.md, barriers.md, polynomials.md, zonal.md, kriging.md, polygons.md, harmonics.md, maps.md, command-line.md, scale.md]
  - Reference: [conventions.md, grids.md, reading-grids.md, tables.md, method.md, performance.md, paper.md, files.md, api.md]
  - Project: [changelog.md, contributing.md]
markdown_extensions:
  - tables
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false }
            filters: ["!^_", "^__call__$"]
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
