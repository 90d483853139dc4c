from rbfgeoid.cli import main

main()
