# Used with --software-deployment-method conda. placid-mr is not on a package index, so set
# PLACID_MR_SOURCE to the absolute path of a clone; placid-mr.post-deploy.sh installs from it.
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.11
  - pip
