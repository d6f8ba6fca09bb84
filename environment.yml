# conda env create -f environment.yml, from this folder. The pins are those of requirements.lock.
name: carechain
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - -r requirements.lock
      - -e .
