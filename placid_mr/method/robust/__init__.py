"""The default method. `fit` runs it on individuals, and `summary_fit` on summary statistics.

Its steps are in these modules:

1. `screen`, `traits` and `summary_screen` test every regulator against every target.
2. `search` picks the pairs to estimate, and builds the ancestral graph.
3. `effects` chooses each pair's mediators, and `pair_tests` and `anderson_rubin` test its direct effect.
4. `calling` and `q_values` correct for multiple testing.
"""
