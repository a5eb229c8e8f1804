site_name: viscoplastic
site_description: Flows of yield-stress fluids, by dual-mixed finite elements
use_directory_urls: false
theme:
  name: material
  font: false
  features: [content.code.copy]
hooks: [docs/formulas.py]
exclude_docs: "*.py*"
markdown_extensions:
  - tables
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}
validation:
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            preload_modules: [vpcore, meshing, afw, assembly]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            merge_init_into_class: true
            members_order: source
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
nav:
  - A first flow: index.md
  - Gallery:
      - gallery/index.md
      - gallery/extrusion.md
      - gallery/swell.md
      - gallery/slump.md
      - gallery/annulus.md
      - gallery/cup.md
      - gallery/pump.md
      - gallery/concrete.md
      - gallery/restart.md
      - gallery/shutdown.md
      - gallery/bank.md
      - gallery/stone.md
      - gallery/sinking.md
      - gallery/slot.md
      - gallery/mudslide.md
      - gallery/vane.md
      - gallery/stenosis.md
      - gallery/pulse.md
  - Using it:
      - fluids.md
      - measurements.md
      - meshes.md
      - problems.md
      - walls.md
      - regions.md
      - accuracy.md
      - choosing.md
      - results.md
      - time.md
      - surfaces.md
      - case-files.md
      - clusters.md
      - limits.md
  - How it works:
      - method.md
      - element.md
      - verification.md
      - paper.md
      - performance.md
      - architecture.md
  - API reference: api.md
  - changelog.md
