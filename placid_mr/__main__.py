from placid_mr.cli.main import main

main()
