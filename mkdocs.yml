site_name: lcgl
site_description: Causal effects from observational studies whose covariates have missing values
site_dir: build/site
use_directory_urls: false # so that the site opens from a folder, with no server
exclude_docs: /site/
hooks: [docs/site/hooks.py]
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  palette: { primary: white, accent: blue }
  features: [navigation.sections, navigation.footer, content.code.copy]
extra_css: [style.css]

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: { warn_missing_types: false }
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Notebooks:
      - Overview: notebooks/index.md
      - notebooks/1_exploring_a_model.md
      - notebooks/2_convergence.md
      - notebooks/3_predictive_checks.md
      - notebooks/4_adding_a_term.md
      - notebooks/5_variable_selection.md
      - notebooks/6_missing_not_at_random.md
      - notebooks/7_the_papers_simulations.md
  - Tasks:
      - data.md
      - questionnaires.md
      - recipes.md
      - imputation.md
      - new-rows.md
      - effects.md
      - outcomes.md
      - reporting.md
      - sensitivity.md
      - selection.md
      - checking.md
      - pymc.md
      - simulation.md
      - from-r.md
  - The models:
      - models/location_latent.md
      - models/location_mixture.md
      - models/two_level_ssvs.md
      - models/mnar_sensitivity.md
  - Reference:
      - Overview: reference.md
      - Python: api.md
      - Command line: options.md
      - limits.md
      - upgrading.md
      - benchmarks.md
      - glossary.md
      - bibliography.md
  - Project:
      - contributing.md
      - developing.md
