site_name: mvarray
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [site.css]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Overview: index.md
  - Methods: [pca.md, missing-values.md, cca.md, pcoa.md, permanova.md]
  - Data and output: [labelled-data.md, large-data.md, plots.md, saving.md]
  - Arrays: [backends.md, accuracy-and-speed.md]
  - Moving over: [other-tools.md, classic.md]
  - reference.md
  - architecture.md
