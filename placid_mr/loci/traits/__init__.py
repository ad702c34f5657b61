"""Fine-mapping a trait over genes and variants together, from summary statistics. `mapper` is its entry point.

1. `regions` groups the trait's strong variants, and the genes whose eQTLs move it, into regions.
2. `signals` finds the trait's independent signals in a region.
3. `genes` asks how well each gene accounts for each set of those signals, with the rest held fixed.
4. `configurations` lists the ways to share the signals out among the genes and other causes. `choices` says in
   which of its layers each gene does so.
5. `rates` learns how common each kind of cause is for the trait, and gives the probabilities.
6. `weighing` makes a locus of each signal.
"""
