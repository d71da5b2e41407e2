# `make docs` builds the manual into site/.
site_name: stackelberg-env
use_directory_urls: false  # So that it also opens from disk.
exclude_docs: "*.py"
hooks: [docs/generate.py]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 1
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            filters: ["!^_"]
            docstring_options: { warn_missing_types: false }

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

# docs/generate.py adds the README as the first page, and the reference as the last section.
nav:
  - Home: index.md
  - Start: [tutorial.md, own-agent.md]
  - The game: [environment.md, scenarios.md, hard-scenarios.md, paper.md]
  - The players: [policies.md, training.md]
  - Results: [leaderboard.md, benchmark.md, ceiling.md, performance.md]
  - Your own data: [real-homes.md, recommend.md, tables.md]
  - Maintaining: [architecture.md]
