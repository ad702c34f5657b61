#!/usr/bin/env bash
set -euo pipefail
python -m pip install "${PLACID_MR_SOURCE:?Set PLACID_MR_SOURCE to the absolute path of a clone of placid-mr}[pgen,vcf,bgen,parquet,anndata]"
