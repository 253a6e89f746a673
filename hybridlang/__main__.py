from hybridlang.cli import main

main()
