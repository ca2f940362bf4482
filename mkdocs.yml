site_name: privaudit
site_description: Privacy audits of decentralized optimization
use_directory_urls: false # so that the pages also open from a folder
exclude_docs: tools/

theme:
  name: material
  font: false # it would be fetched from another site
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences

hooks: [docs/tools/formulas.py]

plugins:
  - search
  - gen-files:
      scripts: [docs/tools/reference.py]
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/tools/grouped.py]
            show_bases: false
            show_root_heading: true
            show_source: false
            members_order: source
            separate_signature: true
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }

nav:
  - index.md
  - Guides:
      - guides/paper.md
      - guides/claim.md
      - guides/compare.md
      - guides/code.md
      - guides/people.md
      - guides/report.md
      - guides/ci.md
  - Explanations:
      - claims.md
      - proofs.md
      - terms.md
      - noise.md
      - leakage.md
      - threat-models.md
      - programs.md
      - scripts.md
      - people.md
      - paper.md
  - Reference:
      - mechanisms.md
      - own-data.md
      - logs.md
      - images.md
      - tuning.md
      - large-audits.md
      - performance.md
      - upgrading.md
      - development.md
      - glossary.md
      - references.md
      - reference/commands.md
      - reference/scenarios.md
      - reference/built-in.md
      - reference/doubts.md
      - reference/python.md
      - reference/results.md
