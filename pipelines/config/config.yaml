# A cohort takes the options of `placid-mr run`, with underscores. Paths are relative to where Snakemake runs.
# To try this example: placid-mr simulate --out resources/example
cohorts:
  example:
    bfile: resources/example/genotypes
    expression: resources/example/expression.tsv.gz
    genes: resources/example/genes.tsv

# Settings for every cohort. One given inside a cohort wins.
settings: {}

results: results
screen_shards: 8
threads: 2
