from rtlocator.cli.main import main

main()
