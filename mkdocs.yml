site_name: nashgym
site_description: Hard instances for online fair-allocation algorithms
theme:
  name: readthedocs
  highlightjs: false
use_directory_urls: false
hooks:
  - docs/hooks.py
exclude_docs: |
  hooks.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
extra_css:
  - site.css
nav:
  - Start: index.md
  - Walk-throughs:
      - Train an adversary: walkthrough-training.md
      - From a conjecture to a counterexample: walkthrough-counterexample.md
      - Stress-test and harden your rule: tutorial.md
  - Manual:
      - game.md
      - allocators.md
      - extending.md
      - attacking.md
      - growth.md
      - floors.md
      - p-mean.md
      - environment.md
      - training.md
      - stress.md
      - sweeps.md
      - long-runs.md
      - data.md
  - Results:
      - papers.md
      - counterexample.md
      - benchmarks.md
  - Reference:
      - api.md
      - formats.md
      - architecture.md
