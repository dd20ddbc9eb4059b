# `make docs` builds the site. It loads nothing from the network, and opens straight from its files.
site_name: furnace-gym
site_dir: build/site
use_directory_urls: false
hooks: [docs/site_hooks.py]
exclude_docs: |
  /site_hooks.py
  __pycache__/
not_in_nav: /source/

nav:
  - Home: index.md
  - Getting started:
      - tutorial.md
      - glossary.md
  - The problem:
      - envs.md
      - model.md
      - floors.md
      - rules.md
      - fab.md
  - How to:
      - learning.md
      - comparing.md
      - histories.md
      - your-data.md
      - extending.md
  - Findings:
      - suite.md
      - results.md
  - Look up:
      - reference.md
      - formats.md

theme:
  name: readthedocs
  highlightjs: false  # it comes from a CDN; Pygments colours the code instead
  navigation_depth: 3
extra_css: [site.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences

# MkDocs' search is left out, since it needs a server.
plugins:
  - mkdocstrings:
      handlers:
        python:
          paths: [build/installed]  # the editable install maps folders, which a static tool cannot follow
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            inherited_members: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            separate_signature: true
            show_signature_annotations: true
            line_length: 100
            docstring_section_style: list
            docstring_options:
              warn_unknown_params: false  # some entries describe two arguments at once
              warn_missing_types: false
