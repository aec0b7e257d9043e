site_name: symherald
site_description: Closed forms, fast evaluators and circuit design for photon-heralded states
site_dir: build/site
strict: true
hooks: [docs/site/pages.py, docs/site/mathematics.py]
exclude_docs: |
  site/*.py
  __pycache__/
watch: [README.md, derivations]

theme:
  name: material
  font: false
  icon:
    logo: material/sine-wave
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.integrate]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css: [site/style.css]

plugins:
  - search:
      # "sh." is no word: as one, it would find "shell" and every example.
      separator: '\bsh\.|[\s\-.,:=()\[\]]+'
      # At the usual 1000, one word of a query in a heading outweighs all of them in the text.
      fields:
        title: {boost: 8}
        tags: {boost: 100}

markdown_extensions:
  - attr_list
  - tables
  - toc:
      permalink: true
      toc_depth: 2
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences:
        - {name: math, class: arithmatex, format: !!python/name:pymdownx.superfences.fence_div_format ""}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
