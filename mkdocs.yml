site_name: edgesim
site_description: Plan service placement in edge networks, and check the plan by simulation
strict: true
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [tables.css]
exclude_docs: |
  *.py
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Start:
      - concepts.md
      - tutorial.md
      - report.md
      - verdicts.md
  - How to:
      - placement.md
      - real-servers.md
      - services.md
      - import.md
      - plugins.md
      - holding.md
      - failures.md
      - questions.md
      - sharing.md
      - time.md
      - recordings.md
      - networks.md
      - files.md
      - sweeps.md
  - Reference:
      - usage.md
      - scenario.md
      - api.md
      - glossary.md
  - Background:
      - model.md
      - simulation.md
      - reproduction.md
      - benchmarks.md
      - architecture.md
