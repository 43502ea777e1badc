site_name: burnsev
use_directory_urls: false # So that the site also opens from a folder.
exclude_docs: |
  *.py
  __pycache__/
theme:
  name: material
  font: false # It would be fetched from Google.
  palette: {primary: deep orange}
  features: [navigation.tabs, navigation.footer, content.code.copy]
plugins: [search]
markdown_extensions: [pymdownx.superfences, {toc: {permalink: true}}]
validation: {omitted_files: warn, anchors: warn, unrecognized_links: warn}
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - how-to/choose-a-method.md
      - how-to/install.md
      - how-to/portal.md
      - how-to/fires.md
      - how-to/imagery.md
      - how-to/quality.md
      - how-to/handover.md
      - how-to/validation.md
      - how-to/years.md
      - how-to/archive.md
      - how-to/python.md
      - how-to/operating.md
      - how-to/hosting.md
      - how-to/service.md
      - how-to/deployment.md
  - Methods:
      - methods/nearest.md
      - methods/composite.md
      - methods/scenes.md
      - methods/errors.md
      - methods/basins.md
      - methods/atlas.md
      - methods/series.md
      - methods/recovery.md
      - methods/mosev.md
      - methods/burned-area.md
      - methods/accuracy.md
      - methods/performance.md
      - methods/limits.md
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/functions.md
      - reference/products.md
      - reference/fire-files.md
      - reference/catalogs.md
      - reference/routes.md
      - reference/glossary.md
      - upgrading.md
      - architecture.md
