site_name: epijax
site_description: Compartmental epidemic models in JAX
site_dir: out/site
# The site then opens from the disk, though its search needs a server.
use_directory_urls: false
exclude_docs: "*.py"

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

hooks: [docs/site.py]
extra_css: [site.css]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: null
            show_root_heading: true
            show_source: false
            show_bases: false
            members: false

markdown_extensions:
  # Mathematics becomes MathML when the site is built, so a page loads no script for it.
  - l2m4m:LaTeX2MathMLExtension
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

validation:
  nav:
    omitted_files: warn
  links:
    anchors: warn
    unrecognized_links: warn

nav:
  - index.md
  - Tutorials:
      - tutorials/paper.md
      - tutorials/forecast.md
      - tutorials/vaccination.md
      - tutorials/outbreak.md
  - Models:
      - models.md
      - forcing.md
      - strata.md
      - catalog.md
      - sbml.md
      - stochastic.md
      - scenarios.md
  - Analysis:
      - analysis.md
      - reproduction.md
      - bifurcations.md
      - global-sensitivity.md
      - analysis-methods.md
  - Proofs and papers:
      - closed-forms.md
      - proofs.md
      - theorems.md
      - paper.md
  - Data and fits:
      - data.md
      - fitting.md
      - expressions.md
      - filters.md
      - flusight.md
      - studies.md
      - clusters.md
  - Evidence:
      - comparison.md
      - performance.md
      - validation.md
      - calibration.md
      - papers.md
  - Reference:
      - reference.md
      - api.md
      - troubleshooting.md
      - upgrading.md
      - architecture.md
