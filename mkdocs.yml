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
  - mkdocs-jupyter: {include: ["*.ipynb"], include_source: true}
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
  - Methods:
      - PCA: pca.md
      - Missing values: missing-values.md
      - CCA: cca.md
      - How sure a fit is: bootstrap.md
      - PCoA and distances: pcoa.md
      - PERMANOVA: permanova.md
      - Constrained ordination: ordination.md
  - Worked examples: [fields.md, questionnaires.md, monitoring.md, spectra.md, models.md, two-models.md, training.md]
  - Data and output: [labelled-data.md, large-data.md, plots.md, saving.md]
  - Arrays: [backends.md, accuracy-and-speed.md]
  - Notebooks: [notebooks/tour.ipynb, notebooks/models.ipynb, notebooks/training.ipynb, notebooks/jax.ipynb, notebooks/backends.ipynb]
  - Moving over: [other-tools.md, classic.md]
  - reference.md
  - architecture.md
