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
      - verify.md
      - growth.md
      - floors.md
      - p-mean.md
      - fairness.md
      - environment.md
      - training.md
      - allocator-env.md
      - stress.md
      - hardening.md
      - learning.md
      - sweeps.md
      - reports.md
      - long-runs.md
      - data.md
      - papers.md
      - counterexample.md
  - Evidence:
      - evidence/index.md
      - evidence/search.md
      - evidence/benchmark-ids.md
      - evidence/hidden-allocator.md
      - evidence/environment.md
      - evidence/training.md
      - evidence/allocator-env.md
      - evidence/floors.md
      - evidence/outlook.md
      - evidence/learned.md
      - evidence/stress.md
      - evidence/hardening.md
      - evidence/fair-share.md
      - evidence/papers.md
      - evidence/guarantees.md
      - evidence/p-mean.md
      - evidence/speed.md
      - evidence/solvers.md
  - Reference:
      - api.md
      - formats.md
      - architecture.md
