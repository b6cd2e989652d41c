# `make docs` builds the site: tools/build_manual.py gathers the pages, and then runs MkDocs.
site_name: nafx-lab
docs_dir: build/manual
site_dir: build/site
use_directory_urls: false  # so that the site also reads from disk
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: solutions/0*
extra_css: [manual.css]
extra_javascript: [manual.js]
markdown_extensions:
  - admonition
  - attr_list
  - md_in_html
  - codehilite: {guess_lang: false}
theme:
  name: readthedocs
  highlightjs: false  # It would be fetched from the web.
nav:
  - index.md
  - Start:
      - docs/concepts.md
      - docs/installing.md
      - docs/teaching.md
  - Lessons:
      - notebooks/00_start_here.md
      - notebooks/00b_build_your_own.md
      - notebooks/01_random_overdrive.md
      - notebooks/02_steering.md
      - notebooks/03_control_spaces.md
      - notebooks/04_capture.md
      - notebooks/05_pedalboard.md
      - notebooks/06_tiny_hardware.md
      - notebooks/07_open_questions.md
      - notebooks/08_effects_that_move.md
      - notebooks/09_white_grey_and_black_boxes.md
      - solutions/index.md
  - Make an effect:
      - docs/audio.md
      - docs/training.md
      - docs/modules.md
      - docs/modulation.md
      - docs/studio.md
      - docs/random-networks.md
      - docs/hardware.md
      - docs/examples.md
      - docs/comparing.md
  - Explore and play it:
      - docs/control-maps.md
      - docs/aiming.md
      - docs/widgets.md
      - docs/live.md
      - docs/pedalboard.md
      - docs/listening-test.md
  - Take it away:
      - docs/plugin.md
      - docs/model-files.md
      - docs/file-format.md
  - Look it up:
      - docs/api.md
      - reference.md
      - docs/limits.md
      - docs/performance.md
      - docs/papers.md
      - docs/engine.md
      - docs/architecture.md
      - assets/README.md
