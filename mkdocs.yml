site_name: glmmnet
strict: true
use_directory_urls: false
hooks: [docs/hooks.py]
exclude_docs: "*.py"
validation: { anchors: warn, omitted_files: warn, unrecognized_links: warn }
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]
extra_css: [site.css]
markdown_extensions: [tables, pymdownx.superfences, pymdownx.highlight, { toc: { permalink: true } }]
nav:
  - Home: index.md
  - Start:
      - From a file to a tariff: tutorial.md
      - Your own network: extending.md
      - On a schedule: scheduling.md
      - Coming from R or glum: from_r.md
      - choosing.md
  - Models:
      - models/gamm.md
      - models/glmmnet.md
      - models/glmmboost.md
      - models/blend.md
      - models/glmm.md
      - models/frequency_severity.md
      - models/entity_embedding.md
      - models/mixed_lrmoe.md
      - models/zip_credibility.md
      - models/boosted_mixture.md
      - models/cluster_weighted.md
  - Topics:
      - data.md
      - files.md
      - data_sources.md
      - families.md
      - credibility.md
      - tariffs.md
      - pricing.md
      - report.md
      - configuration.md
      - python.md
      - scaling.md
  - Results:
      - performance.md
      - studies.md
      - results/glmmnet.md
      - results/mixed_lrmoe.md
      - results/zip_credibility.md
      - results/boosted_mixture.md
      - results/cluster_weighted.md
  - Reference:
      - reference.md
      - model-file.md
      - architecture.md
