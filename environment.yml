# conda env create -f environment.yml
# The dependencies are listed once, in pyproject.toml.
name: jaxrel
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      - --editable .[dev]
