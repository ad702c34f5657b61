# Needs snakemake-executor-plugin-slurm and a shared file system. It has not been run on a real cluster.
executor: slurm
jobs: 100
latency-wait: 60
retries: 1
rerun-incomplete: true
keep-going: true
default-resources:
  runtime: 240 # minutes
  # slurm_account: your-account
  # slurm_partition: your-partition
