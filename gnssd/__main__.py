from gnssd.cli import main

main()
